// Validates rows and JSON documents with any library that implements Standard Schema, version 1.
import { ConversionError } from '../errors';
import { Refusal } from './codec';

interface Issue {
  readonly message: string;
  readonly path?: ReadonlyArray<PropertyKey | { readonly key: PropertyKey }> | undefined;
}

type Verdict<T> =
  { readonly value: T; readonly issues?: undefined } | { readonly issues: readonly Issue[] };

/** A schema from zod, Valibot, ArkType or the like, whose output is `T`. */
export interface StandardSchema<T = unknown> {
  readonly '~standard': {
    readonly validate: (value: unknown) => Verdict<T> | Promise<Verdict<T>>;
  };
}

/** Whether `value` is a Standard Schema. */
export function isStandardSchema(value: unknown): value is StandardSchema {
  return typeof (value as Partial<StandardSchema> | null)?.['~standard']?.validate === 'function';
}

function firstIssue(issues: readonly Issue[]): { message: string; keys: string[] } {
  const { message = 'the schema refused it', path = [] }: Partial<Issue> = issues[0] ?? {};
  return { message, keys: path.map((step) => String(typeof step === 'object' ? step.key : step)) };
}

/** The schema's output for one document. Refuses it with the issues as the cause. */
export function validateDocument(schema: StandardSchema, document: unknown): unknown {
  const verdict = schema['~standard'].validate(document);
  if ('then' in verdict) {
    // Nobody else will see this promise, and its rejection would end the process.
    verdict.then(undefined, () => {});
    throw new Refusal("a JSON trait's schema must be synchronous; a row's, in .as(), need not be");
  }
  if (!verdict.issues) return verdict.value;
  const { message, keys } = firstIssue(verdict.issues);
  const place = keys.length > 0 ? `at ${keys.join('.')}: ` : '';
  throw new Refusal(place + message, { cause: verdict.issues });
}

function accept(verdict: Verdict<unknown>, index: number): unknown {
  if (!verdict.issues) return verdict.value;
  const { message, keys } = firstIssue(verdict.issues);
  const place = keys.length > 1 ? `at ${keys.join('.')}: ` : '';
  const subject = { row: index + 1, column: keys[0], cause: verdict.issues };
  throw new ConversionError(place + message, subject);
}

/**
 * Replaces each row with the schema's output. Gives a promise only if the schema
 * does. Throws ConversionError, with the issues as its cause.
 */
export function validateRows(schema: StandardSchema, rows: unknown[]): Promise<void> | undefined {
  for (let index = 0; index < rows.length; index++) {
    const verdict = schema['~standard'].validate(rows[index]);
    if ('then' in verdict) return validateSlowly(schema, rows, index, verdict);
    rows[index] = accept(verdict, index);
  }
  return undefined;
}

async function validateSlowly(
  schema: StandardSchema,
  rows: unknown[],
  first: number,
  pending: Promise<Verdict<unknown>>,
): Promise<void> {
  rows[first] = accept(await pending, first);
  for (let index = first + 1; index < rows.length; index++) {
    rows[index] = accept(await schema['~standard'].validate(rows[index]), index);
  }
}
