import type { Address } from '../vm/layout.js';

const CHILDREN_MAX = 32;

/** A node that counts the entries beneath it. One without children stands for a page. */
export class Node {
  count = 0;
  parent: Node | undefined = undefined;
  previous: Node | undefined = undefined;
  next: Node | undefined = undefined;

  constructor(
    readonly page: Address,
    readonly children?: Node[],
  ) {}

  get firstLeaf(): Node {
    let node: Node = this;
    while (node.children) node = node.children[0];
    return node;
  }

  add(entries: number): void {
    for (let node: Node | undefined = this; node; node = node.parent) node.count += entries;
  }
}

/** The levels above a Sequence's pages. Like a page table it is small and not itself paged: one node for each page. */
export class CountedTree {
  /** The leaf last found, and the rank of its first entry. */
  leaf: Node;
  base = 0;

  constructor(public root: Node) {
    this.leaf = root;
  }

  /** Finds the leaf that has this rank; the rank after the last belongs to the last leaf. */
  find(rank: number): Node {
    const { leaf, base } = this;
    if (rank >= base && (rank < base + leaf.count || !leaf.next)) return leaf;
    if (rank === base + leaf.count) return this.settle(leaf.next as Node, rank);
    let node = this.root;
    let first = 0;
    while (node.children) {
      let index = 0;
      for (; index < node.children.length - 1 && rank >= first + node.children[index].count; index++) {
        first += node.children[index].count;
      }
      node = node.children[index];
    }
    return this.settle(node, first);
  }

  /** Finds the last leaf that `startsBefore`, or else the first leaf. */
  search(startsBefore: (leaf: Node) => boolean): Node {
    let node = this.root;
    let first = 0;
    while (node.children) {
      let low = 0;
      for (let high = node.children.length - 1; low < high; ) {
        const middle = (low + high + 1) >> 1;
        if (startsBefore(node.children[middle].firstLeaf)) low = middle;
        else high = middle - 1;
      }
      for (let index = 0; index < low; index++) first += node.children[index].count;
      node = node.children[low];
    }
    return this.settle(node, first);
  }

  /** The new leaf is empty. */
  addAfter(leaf: Node, added: Node): void {
    added.previous = leaf;
    added.next = leaf.next;
    if (leaf.next) leaf.next.previous = added;
    leaf.next = added;
    this.adopt(leaf, added);
  }

  /** The leaf is empty, and not the only one. */
  remove(leaf: Node): void {
    if (leaf.previous) leaf.previous.next = leaf.next;
    if (leaf.next) leaf.next.previous = leaf.previous;
    for (let node = leaf; node.parent && !node.children?.length; node = node.parent) {
      node.parent.children?.splice(node.parent.children.indexOf(node), 1);
    }
    while (this.root.children?.length === 1) this.root = this.root.children[0];
    this.root.parent = undefined;
    this.settle(this.root.firstLeaf, 0);
  }

  /** Puts `added` after its sibling. Its entries, if any, are already counted above. */
  private adopt(sibling: Node, added: Node): void {
    if (!sibling.parent) {
      this.root = new Node(0, [sibling]);
      this.root.count = sibling.count + added.count;
      sibling.parent = this.root;
    }
    const { parent } = sibling;
    const children = parent.children as Node[];
    children.splice(children.indexOf(sibling) + 1, 0, added);
    added.parent = parent;
    if (children.length <= CHILDREN_MAX) return;
    const half = new Node(0, children.splice(CHILDREN_MAX / 2));
    for (const child of half.children as Node[]) {
      child.parent = half;
      half.count += child.count;
    }
    parent.count -= half.count;
    this.adopt(parent, half);
  }

  private settle(leaf: Node, base: number): Node {
    this.leaf = leaf;
    this.base = base;
    return leaf;
  }
}
