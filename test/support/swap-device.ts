import type { SwapDevice } from '../../latr-vm/index.js';

/** A device in memory. Its background calls finish only when the test says so, and in any order. */
export class TestDevice implements SwapDevice {
  readonly slots = new Map<number, Buffer>();
  readonly underWay: (() => void)[] = [];
  losses = 0;
  failing: 'reads' | 'writes' | undefined;

  read(slot: number, into: Buffer) {
    return this.later(() => this.readSync(slot, into));
  }

  write(slot: number, page: Buffer) {
    return this.later(() => this.writeSync(slot, page));
  }

  readSync(slot: number, into: Buffer) {
    if (this.failing === 'reads') throw new Error('EIO');
    this.slots.get(slot).copy(into);
  }

  writeSync(slot: number, page: Buffer) {
    if (this.failing === 'writes') throw new Error('ENOSPC');
    this.slots.set(slot, Buffer.from(page));
  }

  async finish(index = 0) {
    this.underWay.splice(index, 1)[0]?.();
    await new Promise((resolve) => queueMicrotask(() => process.nextTick(resolve)));
  }

  async close() {}

  private later(act: () => void) {
    return new Promise<void>((resolve) => this.underWay.push(resolve)).then(act);
  }
}
