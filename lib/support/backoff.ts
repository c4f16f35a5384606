/**
 * How long to wait after this many failures in a row: doubling from `firstMs` up to `mostMs`, less
 * a random half so that clients that failed together do not return together.
 */
export function backoffMs(failures: number, firstMs = 50, mostMs = 1000): number {
  return Math.min(firstMs * 2 ** (failures - 1), mostMs) * (1 - Math.random() / 2);
}
