import { Fifo } from '../base/index.js';
import type { ByteMap } from './byte-map.js';

/** Maps that were thrown away whole, and are freed a step at a time. */
export class Disposal {
  private readonly maps = new Fifo<ByteMap>();

  /** Takes the first step at once, which is all that a small map needs. */
  add(map: ByteMap): void {
    if (!map.disposeSome()) this.maps.push(map);
  }

  /** Each step frees about a thousand records. */
  advance(steps: number): void {
    for (let step = 0; step < steps && this.maps.length > 0; step++) {
      if (this.maps.peek()?.disposeSome()) this.maps.shift();
    }
  }
}
