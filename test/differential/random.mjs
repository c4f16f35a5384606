/** Seeded choices, from the minimal standard generator. */
export class Random {
  #state;

  constructor(seed) {
    // Neighbouring seeds would otherwise begin alike.
    this.#state = (Math.imul(seed ^ (seed << 13), 0x9e3779b1) >>> 2) + 1;
  }

  /** A whole number from 0 up to, but not including, `limit`. */
  below(limit) {
    this.#state = (this.#state * 48_271) % 2_147_483_647;
    return this.#state % limit;
  }

  chance(percent) {
    return this.below(100) < percent;
  }

  pick(items) {
    return items[this.below(items.length)];
  }

  /** From `least` to `most` results of `make`. */
  some(least, most, make) {
    return Array.from({ length: least + this.below(most - least + 1) }, () => make());
  }
}
