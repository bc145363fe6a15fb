/** A first-in, first-out queue whose `shift` takes constant time at any length, unlike an array's. */
export class Fifo<Item> {
  private items: (Item | undefined)[] = [];
  private head = 0;
  private tail = 0;

  get length(): number {
    return this.tail - this.head;
  }

  /** The item that many places behind the oldest. */
  peek(index = 0): Item | undefined {
    return this.items[this.head + index];
  }

  push(item: Item): void {
    this.items[this.tail++] = item;
  }

  shift(): Item | undefined {
    if (this.length === 0) return undefined;
    const item = this.items[this.head];
    this.items[this.head++] = undefined;
    const wasteful = this.head >= 1024 && this.head >= this.length;
    if (wasteful) this.items = this.items.slice(this.head, this.tail);
    if (wasteful || this.length === 0) {
      this.tail -= this.head;
      this.head = 0;
    }
    return item;
  }
}
