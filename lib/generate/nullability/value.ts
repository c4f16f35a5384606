// What is proved about an expression or a column.

/** False, or 0, always means "not known". */
export interface Value {
  readonly notNull: boolean;
  /** If it is an array, none of its elements is NULL. */
  readonly elementsNotNull: boolean;
  /** If it is an array, how many dimensions it is declared or built with. */
  readonly dimensions: number;
}

/** PostgreSQL's own limit. */
const MOST_DIMENSIONS = 6;

/** A value of which nothing is known. */
export const UNKNOWN: Value = { notNull: false, elementsNotNull: false, dimensions: 0 };

/** What holds of no values at all, and so where a fixed point starts. */
export const VACUOUS: Value = { notNull: true, elementsNotNull: true, dimensions: 0 };

/** A value of which only this is known. */
export function notNullIf(notNull: boolean): Value {
  return { ...UNKNOWN, notNull };
}

/** Whether none of the values can be NULL. */
export function allNotNull(values: readonly Value[]): boolean {
  return values.every(({ notNull }) => notNull);
}

/** What holds of a value that may be any of these. */
export function oneOf(values: readonly Value[]): Value {
  return {
    notNull: allNotNull(values),
    elementsNotNull: values.every(({ elementsNotNull }) => elementsNotNull),
    dimensions: values.reduce((most, { dimensions }) => Math.max(most, dimensions), 0),
  };
}

/** An array of such items. Items that are themselves arrays become a further dimension. */
export function arrayOf(item: Value, itemsAreArrays: boolean): Value {
  if (!itemsAreArrays) return { notNull: true, elementsNotNull: item.notNull, dimensions: 1 };
  const dimensions = Math.min(Math.max(item.dimensions, 1) + 1, MOST_DIMENSIONS);
  return { notNull: true, elementsNotNull: item.elementsNotNull, dimensions };
}
