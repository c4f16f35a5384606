import { formatTimestamp, timeOf, writeTimestamp } from './codecs/datetime';
import { Written } from './wire';

/** A Date's moment at the call, which goes as a timestamp in binary. It costs less than a copy of the Date. */
export class DateParam extends Written {
  readonly isBinary = true;
  readonly length = 8;
  private readonly time: number;

  /** Refuses an invalid Date. */
  constructor(date: Date) {
    super();
    this.time = timeOf(date);
  }

  write(_: Uint8Array, view: DataView, at: number): void {
    writeTimestamp(view, at, this.time);
  }

  text(): string {
    return formatTimestamp(this.snapshot());
  }

  snapshot(): Date {
    return new Date(this.time);
  }
}
