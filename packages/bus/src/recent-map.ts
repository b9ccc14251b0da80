/** A map that forgets its oldest keys when it is full, for what clients could otherwise grow without end. */
export class RecentMap<Value> extends Map<string, Value> {
  constructor(private readonly capacity: number) {
    super();
  }

  override set(key: string, value: Value): this {
    super.set(key, value);
    if (this.size <= this.capacity) return this;
    // Half goes at once, because finding the oldest key means stepping over all that were deleted before it.
    for (const oldest of this.keys()) {
      if (this.size <= this.capacity / 2) break;
      this.delete(oldest);
    }
    return this;
  }
}
