// Checks objects of options, so that a typing mistake is an error and not a silent default.
import { UsageError } from '../errors';
import { optionAdvice } from '../errors/foreign-options';

/** What one option accepts. */
export interface Rule {
  /** Completes "must be". */
  readonly expected: string;
  accepts(value: unknown): boolean;
}

/** A rule for each option of `T`. */
export type Rules<T> = { readonly [Name in keyof T]-?: Rule };

const ofType = (type: string, expected: string): Rule => ({
  expected,
  accepts: (value) => typeof value === type,
});

/** The longest delay that a timer takes. */
const LONGEST_DELAY = 2 ** 31 - 1;

/** The common rules. */
export const is = {
  boolean: ofType('boolean', 'true or false'),
  string: ofType('string', 'a string'),
  function: ofType('function', 'a function'),
  array: { expected: 'an array', accepts: Array.isArray } as Rule,
  object: {
    expected: 'an object',
    accepts: (value) => typeof value === 'object' && value !== null && !Array.isArray(value),
  } as Rule,
  duration: {
    expected: `a number of milliseconds up to ${LONGEST_DELAY}, or 0 or Infinity for no limit`,
    accepts: (value) =>
      typeof value === 'number' && value >= 0 && (value <= LONGEST_DELAY || value === Infinity),
  } as Rule,
  signal: {
    expected: 'an AbortSignal',
    accepts: (value) => typeof (value as AbortSignal | null)?.addEventListener === 'function',
  } as Rule,
  integer: (least: number, most: number = Number.MAX_SAFE_INTEGER): Rule => ({
    expected: `an integer ${most === Number.MAX_SAFE_INTEGER ? `of at least ${least}` : `from ${least} to ${most}`}`,
    accepts: (value) => Number.isInteger(value) && Number(value) >= least && Number(value) <= most,
  }),
  oneOf: (...choices: unknown[]): Rule => ({
    expected: `one of ${choices.map((choice) => `'${choice}'`).join(', ')}`,
    accepts: (value) => choices.includes(value),
  }),
  either: (first: Rule, second: Rule): Rule => ({
    expected: `${first.expected} or ${second.expected}`,
    accepts: (value) => first.accepts(value) || second.accepts(value),
  }),
};

const NONE = Object.freeze({});

/**
 * Returns `options`, or an empty object for undefined. Throws a UsageError that names an unknown or
 * invalid option, and never shows its value. An option set to undefined counts as absent.
 */
export function checkOptions<T extends object>(
  options: unknown,
  rules: Rules<T>,
  what: string,
): Partial<T> {
  if (options === undefined) return NONE;
  if (!is.object.accepts(options)) throw new UsageError(`${what} options must be an object`);
  for (const name of Object.keys(options as object)) {
    const value = (options as Record<string, unknown>)[name];
    if (!Object.hasOwn(rules, name)) {
      const known = Object.keys(rules);
      const advice = optionAdvice(name, known) ?? `the options are ${known.join(', ')}`;
      throw new UsageError(`unknown ${what} option "${name}"; ${advice}`);
    }
    const rule = rules[name as keyof T];
    if (value !== undefined && !rule.accepts(value)) {
      throw new UsageError(`the ${what} option "${name}" must be ${rule.expected}`);
    }
  }
  return options as Partial<T>;
}

/** A duration option as a timer's delay, or undefined if it sets no limit. */
export function limitOf(milliseconds: number | undefined): number | undefined {
  return milliseconds && milliseconds !== Infinity ? Math.ceil(milliseconds) : undefined;
}
