/** A first-in, first-out queue that lets go of an item as soon as it is taken. */
export class Queue<T> {
  #ring: (T | undefined)[] = new Array(8).fill(undefined);
  #head = 0;
  #length = 0;

  get length(): number {
    return this.#length;
  }

  /** The item at this distance from the front. */
  at(index: number): T | undefined {
    if (index >= this.#length) return undefined;
    return this.#ring[(this.#head + index) & (this.#ring.length - 1)];
  }

  push(item: T): void {
    if (this.#length === this.#ring.length) this.#grow();
    this.#ring[(this.#head + this.#length++) & (this.#ring.length - 1)] = item;
  }

  /** Puts items back at the front, in their order. */
  restore(items: readonly T[]): void {
    for (let i = items.length - 1; i >= 0; i--) {
      if (this.#length++ === this.#ring.length) this.#grow();
      this.#head = (this.#head - 1) & (this.#ring.length - 1);
      this.#ring[this.#head] = items[i];
    }
  }

  shift(): T | undefined {
    if (this.#length === 0) return undefined;
    const item = this.#ring[this.#head];
    this.#ring[this.#head] = undefined;
    this.#head = (this.#head + 1) & (this.#ring.length - 1);
    this.#length--;
    return item;
  }

  /** Takes an item out from anywhere. It is quick for the first. */
  remove(item: T): void {
    if (this.at(0) === item) this.shift();
    else this.restore(this.drain().filter((other) => other !== item));
  }

  *[Symbol.iterator](): Iterator<T> {
    for (let index = 0; index < this.#length; index++) yield this.at(index) as T;
  }

  toArray(): T[] {
    return Array.from({ length: this.#length }, (_, index) => this.at(index) as T);
  }

  /** Empties the queue and returns what it held. */
  drain(): T[] {
    const items = this.toArray();
    this.#ring.fill(undefined);
    this.#length = 0;
    return items;
  }

  #grow(): void {
    const ring = this.#ring;
    const empty = new Array(ring.length).fill(undefined);
    this.#ring = ring.slice(this.#head).concat(ring.slice(0, this.#head), empty);
    this.#head = 0;
  }
}
