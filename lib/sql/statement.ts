import { UsageError } from '../errors';
import { checkOptions, is, type Rule } from '../support/options';
import { conversionError } from '../types/codec';
import { Param, ParamList } from '../types/snapshot';
import type { StandardSchema } from '../types/standard-schema';
import {
  type AnyTrait,
  type Behaviour,
  behaviourOf,
  paramsOf,
  type Trait,
} from '../types/traits/trait';
import { surplusAdvice, unusedAdvice } from './advice';
import { cutNamed, fillNamed, namedValue, numberedTemplate } from './placeholders';
import { Query, type Row, rowSpecOf } from './query';
import type { Template } from './template';

/** A statement's parameters: by name for `:name`, or in order for `$1`. */
export type ParamTraits = Readonly<Record<string, AnyTrait>> | readonly AnyTrait[];

/** The values that those traits take. */
export type ParamValues<P> = {
  -readonly [Key in keyof P]: P[Key] extends AnyTrait ? P[Key]['~type'] : never;
};

/** The types of a statement's parameters and rows. */
export interface StatementTypes<P, R> {
  params?: P | undefined;
  row?: Trait<R> | StandardSchema<R> | undefined;
}

/** Makes a Query from values. Throws ConversionError if one does not fit its trait. */
export type Statement<P, R> = keyof P extends never
  ? (values?: Record<string, never>) => Query<R, Row extends R ? boolean : true>
  : // With no `params` and an annotated result, the compiler settles on P's constraint.
    ParamTraits extends P
    ? (values?: ParamValues<P>) => Query<R, Row extends R ? boolean : true>
    : (values: ParamValues<P>) => Query<R, Row extends R ? boolean : true>;

const anything: Rule = { expected: '', accepts: () => true };
const RULES = { params: is.either(is.object, is.array), row: anything };

interface Binding {
  readonly trait: Behaviour;
  readonly parameter: string | number;
}

function bindNamed(text: string, params: Readonly<Record<string, unknown>>): [Template, Binding[]] {
  const bindings: Binding[] = [];
  const { template } = fillNamed(cutNamed(text), (name) => {
    if (!Object.hasOwn(params, name)) throw new UsageError(`:${name} has no trait in params`);
    const trait = behaviourOf(params[name], `the parameter :${name}`);
    bindings.push({ trait, parameter: name });
    return new ParamList(
      (trait.spread?.types ?? [trait.type]).map((type) => new Param(null, type)),
    );
  });
  const unused = Object.keys(params).find((name) => !bindings.some((b) => b.parameter === name));
  if (unused !== undefined) {
    throw new UsageError(
      `the SQL does not use the parameter :${unused}${unusedAdvice(text, `:${unused}`)}`,
    );
  }
  return [template, bindings];
}

function bindNumbered(text: string, params: readonly unknown[]): [Template, Binding[]] {
  const bindings = params.map((trait, index) => ({
    trait: behaviourOf(trait, `the parameter $${index + 1}`),
    parameter: index + 1,
  }));
  const template = numberedTemplate(text);
  const count = bindings.reduce((sum, { trait }) => sum + (trait.spread?.types.length ?? 1), 0);
  if (template.references?.includes(-1)) throw new UsageError('placeholders count from $1');
  if (template.sql.parameters !== count) {
    throw new UsageError(
      `the SQL has ${template.sql.parameters} parameter placeholder(s), but params fills ${count}${surplusAdvice(text, count)}`,
    );
  }
  return [template, bindings];
}

function checkCount(values: unknown, count: number): void {
  if (Array.isArray(values) ? values.length === count : count === 0) return;
  throw new UsageError(`the statement takes an array of ${count} value(s)`);
}

/** Defines a statement once, with typed parameters and rows. Its text is scanned now. */
export function statement<const P extends ParamTraits = Record<never, never>, R = Row>(
  text: string,
  types?: StatementTypes<P, R>,
): Statement<P, R> {
  const { params = {}, row } = checkOptions<StatementTypes<object, R>>(types, RULES, 'statement');
  const [template, bindings] = Array.isArray(params)
    ? bindNumbered(text, params)
    : bindNamed(text, params as Record<string, unknown>);
  const rows = row === undefined ? undefined : rowSpecOf(row);

  const bind = (values: unknown): Query<R> => {
    if (Array.isArray(params)) checkCount(values, params.length);
    const encoded: Param[] = [];
    for (const { trait, parameter } of bindings) {
      const value =
        typeof parameter === 'string'
          ? namedValue(values, parameter)
          : (values as unknown[])[parameter - 1];
      try {
        encoded.push(...paramsOf(trait, value));
      } catch (thrown) {
        throw conversionError(thrown, { parameter, type: trait.label });
      }
    }
    return new Query(template, encoded, rows);
  };
  return bind as Statement<P, R>;
}
