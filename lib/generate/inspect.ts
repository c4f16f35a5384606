// Asks the server about queries, and gives the signature of each that it accepts.
import type { Connection } from '../client/connection';
import type { Description } from '../client/queryable';
import { DatabaseError, messageOf, UsageError } from '../errors';
import { indexOfPosition } from '../errors/excerpt';
import type { Mappings } from '../types/mappings';
import type { PgType } from '../types/pg-type';
import { type DatabaseTypes, readTypes } from './database-types';
import { type Node, parseQuery, UnreadableTree } from './nullability/node-tree';
import { analyser } from './nullability/queries';
import { readSchema, type Schema } from './nullability/schema';
import { UNKNOWN, type Value } from './nullability/value';
import { attempt, type Problem, problemAt, problemWith } from './problem';
import {
  Annotations,
  columnsOf,
  type FoundColumn,
  type Member,
  parametersOf,
  type Signature,
} from './signature';
import { indexInFile, numberedTokens, type SourceQuery } from './source';
import { readTrees, refusal, type Subject } from './trees';

/** Where problems are collected. */
export interface Findings {
  readonly errors: Problem[];
  readonly warnings: Problem[];
}

/** A query that the server accepts. */
interface Described extends Description {
  readonly query: SourceQuery;
}

interface Candidate extends Described {
  readonly annotations: Annotations;
  readonly parameters: readonly Member[];
}

function refusedAt(query: SourceQuery, error: DatabaseError): Problem {
  const { source, numbered, tokens } = query;
  if (error.position) {
    const index = indexInFile(query, indexOfPosition(numbered, error.position));
    return problemAt(source, index, error);
  }
  const semicolon = tokens.findIndex(({ text }) => text === ';');
  if (semicolon >= 0 && error.condition === 'syntax_error') {
    const message = 'a query is one statement; give this one a "-- name:" line of its own';
    return problemAt(source, tokens[semicolon + 1].start, message);
  }
  // Of a parameter without a type, the server gives the number and no position.
  const [placeholder] =
    (error.condition === 'indeterminate_datatype' && /\$\d+/.exec(error.message)) || [];
  const [, index] = [...numberedTokens(query)].find(([{ text }]) => text === placeholder) ?? [];
  return problemAt(source, index ?? tokens[0].start, error);
}

async function describe(db: Connection, query: SourceQuery): Promise<Described | Problem> {
  try {
    return { ...(await db.describe(query.numbered)), query };
  } catch (error) {
    if (!(error instanceof UsageError)) return refusedAt(query, refusal(error));
    return problemAt(query.source, query.tokens[0].start, error.message);
  }
}

/** Whether a trait that is not ours may write the value, and so may write NULL for it. */
function isForeign(type: PgType, mappings: Mappings): boolean {
  return !!mappings.customFor(type) || ('element' in type && isForeign(type.element, mappings));
}

function subjectOf(candidate: Candidate, types: DatabaseTypes, mappings: Mappings): Subject {
  const parameters = candidate.parameters.map(({ type, value, override }) => ({
    type: types.nameOf(type.oid),
    value: override?.tag === 'trait' || isForeign(type, mappings) ? UNKNOWN : value,
  }));
  return { text: candidate.query.numbered, parameters };
}

/** What the analysis proves about the columns of each candidate. Those that it leaves out get none. */
async function prove(
  db: Connection,
  candidates: readonly Candidate[],
  subjects: readonly Subject[],
  warnings: Problem[],
): Promise<[Map<Candidate, readonly Value[]>, Schema]> {
  const giveUp = ({ query }: Candidate, error: unknown): void => {
    // A RangeError is the stack's limit, in an expression that nests thousands deep.
    const expected = [DatabaseError, UnreadableTree, RangeError];
    if (!expected.some((kind) => error instanceof kind)) throw error;
    const message = `the columns of "${query.name}" are typed as nullable, as it cannot be analysed (${messageOf(error)})`;
    warnings.push(problemAt(query.source, query.index, message));
  };

  const parsed = new Map<Candidate, [Node, readonly Value[]]>();
  const trees = candidates.length > 0 ? await readTrees(db, subjects) : [];
  if (typeof trees === 'string') {
    warnings.push(problemWith(undefined, `all columns are typed as nullable, because ${trees}`));
  } else {
    for (const [index, tree] of trees.entries()) {
      try {
        if (tree instanceof DatabaseError) throw tree;
        parsed.set(candidates[index], [parseQuery(tree.text), tree.parameters]);
      } catch (error) {
        giveUp(candidates[index], error);
      }
    }
  }

  const origins = candidates.flatMap(({ fields }) => fields.map(({ tableOid }) => tableOid));
  const nodes = [...parsed.values()].map(([node]) => node);
  const schema = await readSchema(db, nodes, origins);
  const analyse = analyser(schema);
  const proved = new Map<Candidate, readonly Value[]>();
  for (const [candidate, [node, parameters]] of parsed) {
    try {
      const values = analyse(node, parameters);
      if (values.length !== candidate.fields.length)
        throw new UnreadableTree('its columns changed');
      proved.set(candidate, values);
    } catch (error) {
      giveUp(candidate, error);
    }
  }
  return [proved, schema];
}

/** The signatures of the queries that are sound, and their types. It runs none of the queries. */
export async function inspect(
  db: Connection,
  queries: readonly SourceQuery[],
  mappings: Mappings,
  { errors, warnings }: Findings,
): Promise<[Signature[], DatabaseTypes]> {
  const described: Described[] = [];
  for (const outcome of await Promise.all(queries.map((query) => describe(db, query)))) {
    if ('query' in outcome) described.push(outcome);
    else errors.push(outcome);
  }
  const oids = described.flatMap(({ parameterTypes, fields }) => [
    ...parameterTypes,
    ...fields.map(({ typeOid }) => typeOid),
  ]);
  const types = await readTypes(db, oids);

  const candidates = described.flatMap((each): Candidate[] => {
    const { query, parameterTypes } = each;
    const annotations = new Annotations(query);
    const parameters = attempt(query.source, errors, () =>
      parametersOf(query, parameterTypes.map(types.typeOf), annotations),
    );
    return parameters ? [{ ...each, annotations, parameters }] : [];
  });
  const withRows = candidates.filter(({ fields }) => fields.length > 0);
  const subjects = withRows.map((candidate) => subjectOf(candidate, types, mappings));
  const [proved, schema] = await prove(db, withRows, subjects, warnings);

  const signatureOf = (candidate: Candidate): Signature => {
    const { query, fields, annotations, parameters } = candidate;
    const found = fields.map(({ name, typeOid, tableOid, columnNumber }, index): FoundColumn => {
      const origin = schema.relations.get(tableOid)?.columns[columnNumber];
      const value = proved.get(candidate)?.[index] ?? {
        ...UNKNOWN,
        dimensions: origin?.dimensions ?? 0,
      };
      return { name, type: types.typeOf(typeOid), value, origin: origin?.name };
    });
    const columns = columnsOf(query, found, annotations, (name) => mappings.keyOf(name));
    annotations.checkUsed();
    return { query, parameters, columns };
  };
  const signatures = candidates.flatMap(
    (candidate) => attempt(candidate.query.source, errors, () => signatureOf(candidate)) ?? [],
  );
  return [signatures, types];
}
