// Where in a query an expression is evaluated, and what is known there.
import type { Node } from './node-tree';
import type { Schema } from './schema';
import type { Value } from './value';

/** What holds for a row: "this expression is not NULL" or "this item of FROM gave a real row". */
export type Facts = ReadonlySet<string>;

/** The rows that an expression sees. */
export interface Scope {
  readonly level: Level;
  readonly facts: Facts;
  /**
   * `joined`: they have passed FROM and WHERE. `totals`: grouping may have made them from no row,
   * or have put NULL in their columns. `written`: they are what RETURNING sees.
   */
  readonly rows: 'joined' | 'totals' | 'written';
  /** Inside the test of `x in (select …)`: the subquery's columns. */
  readonly compared?: readonly Value[];
  /** Inside the cast of an array's elements: whether none of them is NULL. */
  readonly element?: boolean;
}

/** One level of query, as its expressions need it. */
export interface Level {
  readonly query: Node;
  readonly schema: Schema;
  /** The values of `$1` and so on. */
  readonly parameters: readonly Value[];
  /** What aggregates see. */
  readonly input: Scope;
  /** What window functions and the select list see. */
  readonly output: Scope;
  /** Whether the select list has several functions that give sets, whose rows are then padded. */
  readonly padsSets: boolean;
  /** Whether an aggregate always has a row to work on. */
  readonly hasFullGroups: boolean;
  /**
   * Whether grouping sets have a key such as `a + 1`. In their rows an expression is then not always
   * computed from its operands: it may be NULL where they are not, or the other way round.
   */
  readonly hasComputedKeys: boolean;
  variable(node: Node, scope: Scope): Value;
  subquery(query: Node, scope: Scope): readonly Value[];
}
