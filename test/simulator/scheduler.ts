interface Event {
  atMs: number;
  order: number;
  task: () => void;
}

const before = (a: Event, b: Event) => a.atMs < b.atMs || (a.atMs === b.atMs && a.order < b.order);

/** Simulated time: a binary heap of what happens next. */
export class Scheduler {
  nowMs = 0;
  events = 0;
  /** Set by whoever may have settled a promise, so that its continuations run before the next event. */
  unsettled = false;
  private readonly heap: Event[] = [];
  private order = 0;

  after(delayMs: number, task: () => void) {
    const { heap } = this;
    const event = { atMs: this.nowMs + delayMs, order: this.order++, task };
    let at = heap.length;
    for (; at > 0 && before(event, heap[(at - 1) >> 1]); at = (at - 1) >> 1) heap[at] = heap[(at - 1) >> 1];
    heap[at] = event;
  }

  /** Returns whether `done` came true within the time. */
  async run(durationMs: number, done = () => false) {
    const endMs = this.nowMs + durationMs;
    this.unsettled = true;
    for (;;) {
      // From within a microtask, the next tick comes only after all other microtasks.
      if (this.unsettled) await new Promise((resolve) => queueMicrotask(() => process.nextTick(resolve)));
      this.unsettled = false;
      if (done()) return true;
      if (this.heap.length === 0 || this.heap[0].atMs > endMs) break;
      const event = this.pop();
      this.nowMs = event.atMs;
      this.events++;
      event.task();
    }
    this.nowMs = endMs;
    return false;
  }

  private pop() {
    const { heap } = this;
    const first = heap[0];
    const last = heap.pop();
    if (heap.length === 0) return first;
    let at = 0;
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if (child + 1 < heap.length && before(heap[child + 1], heap[child])) child++;
      if (!before(heap[child], last)) break;
      heap[at] = heap[child];
      at = child;
    }
    heap[at] = last;
    return first;
  }
}
