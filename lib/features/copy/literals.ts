// PostgreSQL takes no parameters in COPY, so they are written into its text.

import { bind, nextCall } from '../../session/jobs/bind';
import { plain } from '../../session/jobs/internal';
import type { Lane } from '../../session/pipeline/lane';
import { Placement } from '../../session/statements/policy';
import { escapeLiteral } from '../../sql/escape';
import { numberedTemplate } from '../../sql/placeholders';
import { scan } from '../../sql/scanner';
import { analyse } from '../../sql/sql-text';
import type { BoundParams } from '../../types/params';
import { formatScalar } from '../../types/snapshot';

/** The query between the parentheses of `COPY (…) TO`. Empty if a table is copied. */
function innerQuery(text: string): string {
  const [, open, ...rest] = scan(text);
  let depth = 1;
  for (const token of open.text === '(' ? rest : []) {
    if (token.text === '(') depth++;
    if (token.text === ')' && --depth === 0) return text.slice(open.start + 1, token.start);
  }
  return '';
}

/**
 * `text` with each placeholder replaced by a literal. A quoted literal has no type until its place
 * gives it one, just as a parameter has none, so the values mean what they would in a query.
 */
export async function withLiterals(text: string, params: BoundParams, lane: Lane): Promise<string> {
  if (params.count === 0) return text;
  // Binding may ask the server out of turn, so the lane's turn is awaited first.
  await lane.run(plain(''));
  const sql = analyse(innerQuery(text));
  const request = {
    sql,
    params,
    options: { prepare: false },
    call: nextCall(),
    interrupt: undefined,
  };
  const { values, declared } = await bind(request, Placement.Free, lane.session);
  const names = await Promise.all(
    declared.map(async (oid) => {
      if (oid === 0) return undefined;
      return (await lane.run(plain('select pg_catalog.format_type($1, -1)', [oid]))).rows[0];
    }),
  );
  const literals = values.map((value, index) => {
    const literal = value === null ? 'null' : escapeLiteral(formatScalar(value));
    return names[index] ? `cast(${literal} as ${names[index]})` : literal;
  });

  const template = numberedTemplate(text);
  // The comments keep a literal from joining a string, or a prefix such as E, beside it.
  return template.segments.reduce(
    (result, segment, index) =>
      `${result} /**/${literals[template.referenceAt(index - 1)]}/**/ ${segment}`,
  );
}
