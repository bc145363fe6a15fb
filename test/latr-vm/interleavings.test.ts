// The real address space and real cores, all on one thread, so that a seed decides the order of every step.
// Freed frames are poisoned, so a reader that could still reach a frame or an address that was reused reads wrong.
import { expect, test } from 'vitest';
import { AddressSpace, Core, PageFault } from '../../latr-vm/index.js';
import { PAGE_BYTES, PAGE_GRANULES } from '../../latr-vm/vm/layout.js';
import { Random } from '../support/random.js';
import { TestDevice } from '../support/swap-device.js';

const STEPS = 3000;

function stampAt(core: Core, page: number) {
  const at = core.locate(page * PAGE_GRANULES);
  return core.segment.words[at >> 2];
}

class Reader {
  awake = true;
  /** The pages that it has read since it last swept. */
  readonly held = new Set<number>();
  /** Those of them that were freed since, with what they held: it may still see that. */
  readonly lost = new Map<number, number>();
  /** Other pages freed since then. It may have them in its TLB from earlier batches, or may not. */
  readonly perhapsLost = new Set<number>();

  constructor(readonly core: Core) {}

  endBatch(goIdle: boolean) {
    if (goIdle) this.core.idle();
    else if (this.awake) this.core.sweep();
    else this.core.wake();
    this.awake = !goIdle;
    this.held.clear();
    this.lost.clear();
    this.perhapsLost.clear();
  }
}

class Model {
  readonly random: Random;
  readonly device = new TestDevice();
  readonly space: AddressSpace;
  readonly readers: Reader[];
  /** What each mapped page holds. There are few different stamps, so that pages get merged. */
  readonly stamps = new Map<number, number>();
  fork: { view: ReturnType<AddressSpace['fork']>; stamps: Map<number, number> } | undefined;

  constructor(seed: number) {
    const random = new Random(seed);
    this.random = random;
    this.space = new AddressSpace({
      poison: true,
      shootdown: random.pick(['lazy', 'lazy', 'lazy', 'sync', 'abis']),
      pcids: random.chance(0.5),
      nodes: random.pick([1, 2]),
      swap: random.chance(0.6) ? { device: this.device, residentBytes: 24 * PAGE_BYTES } : undefined,
    });
    this.readers = [1, 2, 3].map(() => new Reader(new Core(this.space.attach())));
    // Where the owner would wait for another thread, one of them takes a step instead.
    this.space.shootdowns.states.waitForSweep = () => this.endBatch();
  }

  async step() {
    const { random, space, stamps, device } = this;
    const page = random.pick([...stamps.keys()]);
    const address = page * PAGE_GRANULES;
    if (page === undefined || random.chance(stamps.size < 50 ? 0.1 : 0.02)) return this.map();
    if (random.chance(0.5)) return this.read(page);
    return random.pick([
      () => this.write(page),
      () => this.write(page),
      () => expect(stampAt(space.core, page)).toBe(stamps.get(page)),
      () => this.free(page, undefined, () => space.unmap(address, 1)),
      () => random.chance(0.3) && this.free(page, 0, () => space.advise(address, 1, 'free')),
      () => random.chance(0.1) && this.remap(page),
      () => space.advise(address, 1, 'mergeable'),
      () => space.balance(),
      () => space.tick(),
      () => this.endBatch(),
      () => void space.swapper?.load(page).catch(() => {}),
      () => device.finish(random.int(0, device.underWay.length - 1)),
      () => this.useFork(),
    ])();
  }

  private endBatch() {
    this.random.pick(this.readers).endBatch(this.random.chance(0.2));
  }

  private map() {
    const page = this.space.map(1) / PAGE_GRANULES;
    for (const { lost } of this.readers) expect(lost.has(page), 'an address was reused too early').toBe(false);
    this.write(page);
  }

  private write(page: number) {
    const { core } = this.space;
    const stamp = this.random.int(1, 6);
    const at = core.locateForWrite(page * PAGE_GRANULES) >> 2;
    core.segment.words.fill(stamp, at, at + PAGE_BYTES / 4);
    this.stamps.set(page, stamp);
  }

  private free(page: number, stamp: number | undefined, operate: () => void) {
    for (const { held, lost, perhapsLost } of this.readers) {
      if (!held.has(page)) perhapsLost.add(page);
      else if (!lost.has(page)) lost.set(page, this.stamps.get(page));
    }
    operate();
    if (stamp === undefined) this.stamps.delete(page);
    else this.stamps.set(page, stamp);
  }

  private remap(page: number) {
    const moved = this.space.remap(page * PAGE_GRANULES, 1, 1) / PAGE_GRANULES;
    this.stamps.set(moved, this.stamps.get(page)).delete(page);
    for (const { held } of this.readers) held.delete(page);
  }

  private read(mappedPage: number) {
    const reader = this.random.pick(this.readers);
    if (!reader.awake) reader.endBatch(false);
    const page = (this.random.chance(0.5) && this.random.pick([...reader.held])) || mappedPage;
    if (reader.lost.has(page)) {
      expect(stampAt(reader.core, page)).toBe(reader.lost.get(page));
    } else if (reader.perhapsLost.has(page)) {
      reader.endBatch(false);
    } else if (this.space.isResident(page) || reader.held.has(page)) {
      expect(stampAt(reader.core, page)).toBe(this.stamps.get(page));
      reader.held.add(page);
    } else {
      expect(() => stampAt(reader.core, page)).toThrow(PageFault);
    }
  }

  private useFork() {
    const { fork, space, random } = this;
    if (!fork) {
      this.fork = { view: space.fork(), stamps: new Map(this.stamps) };
    } else if (random.chance(0.1)) {
      fork.view.close();
      this.fork = undefined;
    } else {
      const [page, stamp] = random.pick([...fork.stamps]);
      expect(fork.view.enter(() => stampAt(space.core, page))).toBe(stamp);
    }
  }
}

test('no reader sees a stale, torn or recycled page in any order of steps, and nothing leaks', async () => {
  const totals = {
    swapOuts: 0,
    rescuedPages: 0,
    migratedPages: 0,
    syncShootdowns: 0,
    lazyShootdowns: 0,
    mergedPages: 0,
  };
  for (let seed = 1; seed <= 60; seed++) {
    const model = new Model(seed);
    const { space } = model;
    for (let step = 0; step < STEPS; step++) {
      await model.step().catch((error) => expect.fail(`seed ${seed}, step ${step}: ${error.stack}`));
    }
    for (const name of Object.keys(totals)) totals[name] += space.statistics()[name];

    for (const { core } of model.readers) space.cores.detach(core.id);
    model.fork?.view.close();
    for (const page of model.stamps.keys()) space.unmap(page * PAGE_GRANULES, 1);
    space.reclaim();
    expect(space.statistics()).toMatchObject({ mappedPages: 0, residentPages: 0, swappedPages: 0, mergedPages: 0 });
  }
  expect(Object.entries(totals).filter(([, count]) => count < 20)).toEqual([]);
});
