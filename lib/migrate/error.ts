/** Where a MigrationError arose. */
export interface MigrationPlace extends ErrorOptions {
  version?: number;
  file?: string;
  line?: number;
}

/** The migrations are malformed, disagree with the database, or failed: then `cause` says how. */
export class MigrationError extends Error {
  declare readonly version?: number;
  declare readonly file?: string;
  /** From 1. */
  declare readonly line?: number;

  constructor(reason: string, { cause, ...place }: MigrationPlace = {}) {
    const where = [place.file, place.line].filter((part) => part !== undefined).join(':');
    super(where ? `${where}: ${reason}` : reason, cause === undefined ? undefined : { cause });
    Object.assign(this, place);
  }

  static {
    MigrationError.prototype.name = 'MigrationError';
  }
}
