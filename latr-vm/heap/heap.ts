import type { AddressSpace } from './address-space.js';
import {
  type Address,
  addressOf,
  GRANULE_BYTES,
  GRANULE_SHIFT,
  PAGE_BYTES,
  PAGE_GRANULES,
  PAGES_MAX,
  pageOf,
} from './layout.js';

const SLAB_OBJECT_BYTES_MAX = PAGE_BYTES / 2;

/** Rounds a size in granules up to its class: the largest size of which as many fit in a page. */
function classOf(bytes: number): number {
  const granules = (bytes + GRANULE_BYTES - 1) >> GRANULE_SHIFT;
  return (PAGE_GRANULES / ((PAGE_GRANULES / granules) | 0)) | 0;
}

function pagesFor(bytes: number): number {
  return Math.ceil(bytes / PAGE_BYTES);
}

/**
 * An allocator over pages. An object of up to half a page shares a slab page with others of its class and never
 * crosses a page boundary; a larger one gets whole pages. A page with nothing left in it is unmapped.
 */
export class Heap {
  /** Bytes handed out, after rounding. */
  usedBytes = 0;

  /** By class, the first of a doubly linked list of the slabs that have room. */
  private readonly roomy = new Int32Array(PAGE_GRANULES);
  // By virtual page. The system backs these arrays with memory only where they are touched.
  private readonly nextSlab = new Int32Array(PAGES_MAX);
  private readonly previousSlab = new Int32Array(PAGES_MAX);
  private readonly liveObjects = new Uint16Array(PAGES_MAX);
  /** The slab's first free object; each free object starts with the address of the next. */
  private readonly firstFree = new Int32Array(PAGES_MAX);

  constructor(readonly space: AddressSpace) {}

  allocate(bytes: number): Address {
    if (bytes > SLAB_OBJECT_BYTES_MAX) {
      const address = this.space.map(pagesFor(bytes));
      this.usedBytes += pagesFor(bytes) * PAGE_BYTES;
      return address;
    }
    const granules = classOf(bytes);
    const page = this.roomy[granules] || this.addSlab(granules);
    const address = this.firstFree[page];
    const { core } = this.space;
    const at = core.locate(address);
    this.firstFree[page] = core.segment.view.getInt32(at, true);
    if (this.firstFree[page] === 0) this.unlink(page, granules);
    this.liveObjects[page]++;
    this.usedBytes += granules * GRANULE_BYTES;
    return address;
  }

  /** `bytes` is the size that the object was allocated with. */
  free(address: Address, bytes: number): void {
    if (bytes > SLAB_OBJECT_BYTES_MAX) {
      this.space.unmap(address, pagesFor(bytes));
      this.usedBytes -= pagesFor(bytes) * PAGE_BYTES;
      return;
    }
    const granules = classOf(bytes);
    const page = pageOf(address);
    this.usedBytes -= granules * GRANULE_BYTES;
    if (this.firstFree[page] === 0) this.link(page, granules);
    this.pushFree(page, address);
    if (--this.liveObjects[page] > 0) return;
    this.unlink(page, granules);
    this.space.unmap(addressOf(page), 1);
  }

  private addSlab(granules: number): number {
    const first = this.space.map(1);
    const page = pageOf(first);
    this.firstFree[page] = 0;
    for (let index = Math.floor(PAGE_GRANULES / granules) - 1; index >= 0; index--) {
      this.pushFree(page, first + index * granules);
    }
    this.link(page, granules);
    return page;
  }

  private pushFree(page: number, address: Address): void {
    const { core } = this.space;
    const at = core.locate(address);
    core.segment.view.setInt32(at, this.firstFree[page], true);
    this.firstFree[page] = address;
  }

  private link(page: number, granules: number): void {
    const next = this.roomy[granules];
    this.nextSlab[page] = next;
    this.previousSlab[page] = 0;
    if (next !== 0) this.previousSlab[next] = page;
    this.roomy[granules] = page;
  }

  private unlink(page: number, granules: number): void {
    const next = this.nextSlab[page];
    const previous = this.previousSlab[page];
    if (next !== 0) this.previousSlab[next] = previous;
    if (previous !== 0) this.nextSlab[previous] = next;
    else this.roomy[granules] = next;
  }
}
