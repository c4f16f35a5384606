// Versions: whole numbers, which Flyway and Diesel may follow with further parts.

/** Numbers joined by dots, with no leading zero and no final `.0`, so that equal versions are equal. */
export type Version = string;

/** How the API gives a version. */
export interface Versioned {
  /** The version, or the first number of one such as Flyway's `1.2`. */
  version: number;
  /** The whole of a version such as `1.2`. Absent for a whole number. */
  dotted?: string | undefined;
}

/** What `versionOf` takes. */
export const VERSION = /^\d+(?:\.\d+)*$/;

/** The version that a text of digits and dots names. */
export function versionOf(digits: string): Version {
  const parts = digits.split('.').map(BigInt);
  return parts.join('.').replace(/(?:\.0)+$/, '');
}

/** Negative if `a` comes before `b`, part by part: 1.2, 1.10, 2. */
export function compareVersions(a: Version, b: Version): number {
  const [left, right] = [a, b].map((version) => version.split('.').map(BigInt));
  const index = left.findIndex((part, at) => part !== right[at]);
  if (index < 0 || index >= right.length) return left.length - right.length;
  return left[index] < right[index] ? -1 : 1;
}

/** A version's first number. */
export function majorOf(version: Version): number {
  return Number.parseInt(version, 10);
}

/** A version as the API gives it. */
export function versioned(version: Version): Versioned {
  return { version: majorOf(version), ...(version.includes('.') && { dotted: version }) };
}
