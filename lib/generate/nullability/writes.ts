// What RETURNING sees of the row that INSERT, UPDATE, DELETE or MERGE has changed.
import { columnsOf, entryOf, present, versionOf } from './conditions';
import { Command, MergeMatch, OnConflict, Returning } from './enums';
import { evaluate } from './expressions';
import type { Node } from './node-tree';
import type { Relation, Schema } from './schema';
import type { Level, Scope } from './scope';
import type { Value } from './value';

function targetOf(query: Node, schema: Schema): Relation | undefined {
  return schema.relations.get(entryOf(query, query.number('resultRelation')).number('relid'));
}

/** Whether the statement runs as written. A rule or an INSTEAD OF trigger can return anything. */
export function writesPlainly(query: Node, schema: Schema): boolean {
  const target = targetOf(query, schema);
  return (target?.kind === 'table' || target?.kind === 'partitioned') && !target.hasRules;
}

/** The scope of RETURNING, given that of the rows which the statement found. */
export function returningScope(input: Scope): Scope {
  const { query } = input.level;
  const command: Command = query.number('commandType');
  const target = query.number('resultRelation');
  const lacksSource =
    command === Command.Merge &&
    query
      .list('mergeActionList')
      .some((action) => action.number('matchKind') === MergeMatch.NotMatchedBySource);
  // WHERE spoke of the old row, and an expression may have read that.
  const survives = (fact: string): boolean =>
    command === Command.Delete || (!fact.startsWith('{') && !fact.startsWith(columnsOf(target)));
  const facts = lacksSource ? [] : [...input.facts].filter(survives);
  return { level: input.level, rows: 'written', facts: new Set([...facts, present(target)]) };
}

/** The expression that a column of the new row certainly holds, if there is one. */
function assignment({ query, schema }: Level, column: number): Node | undefined {
  if (!targetOf(query, schema)?.storesAsGiven) return undefined;
  if (
    query.has('onConflict') &&
    query.child('onConflict').number('action') !== OnConflict.Nothing
  ) {
    return undefined;
  }
  return query
    .list('targetList')
    .find((entry) => entry.number('resno') === column && !entry.flag('resjunk'))
    ?.child('expr');
}

/** A column of the changed row, of which the table's constraints say `stored`. */
export function writtenColumn(variable: Node, stored: Value, level: Level): Value {
  const command: Command = level.query.number('commandType');
  const version = versionOf(variable);
  if (version === Returning.Old) {
    const exists = command === Command.Update || command === Command.Delete;
    return { ...stored, notNull: stored.notNull && exists };
  }
  if (command !== Command.Insert && command !== Command.Update) {
    return { ...stored, notNull: stored.notNull && version === Returning.Default };
  }
  const assigned = assignment(level, variable.number('varattno'));
  const notNull = stored.notNull || (!!assigned && evaluate(assigned, level.input).notNull);
  return { ...stored, notNull };
}
