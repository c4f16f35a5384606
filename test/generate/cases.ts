/** The types that CASES use. */
export const SCHEMA = `
  create extension hstore;
  create extension citext;
  create type mood as enum ('sad', 'glad');
  create type place as (zip_code text, moods mood[]);
  create type nothing as ();
  create type no_labels as enum ();
  create type steps as range (subtype = int4);
  create type moods as range (subtype = mood);
  create domain positive as int4 check (value > 0);
  create domain row_of_numbers as int4[];
  create domain crate as box;
  create domain feeling as mood;
  create schema "odd schema";
  create type "odd schema".int4 as enum ('x');`;

const PLACE = "{ zip_code: string | null; moods: ('sad' | 'glad' | null)[] | null }";

/** A type, a value of it, and the TypeScript type of a parameter that is selected back. */
export const CASES: [type: string, literal: string, written: string][] = [
  ['bool', 't', 'boolean'],
  ['int2', '1', 'number'],
  ['int4', '1', 'number'],
  ['int8', '9007199254740991', 'bigint'],
  ['oid', '1', 'number'],
  ['float4', '0.1', 'number'],
  ['float8', 'NaN', 'number'],
  ['numeric', '1.5', 'string'],
  ['text', 'é', 'string'],
  ['varchar(3)', 'a', 'string'],
  ['char(3)', 'a', 'string'],
  ['name', 'a', 'string'],
  ['"char"', 'a', 'string'],
  ['uuid', '00000000-0000-0000-0000-000000000001', 'string'],
  ['bytea', '\\x00ff', 'Buffer'],
  ['json', '"a"', 'unknown'],
  ['jsonb', '{"a": [null]}', 'unknown'],
  ['date', '2024-02-29', 'string'],
  ['time', '12:00', 'string'],
  ['timetz', '12:00+01', 'string'],
  ['timestamp', '2024-02-29 12:00', 'Date'],
  ['timestamptz', '2024-02-29 12:00Z', 'Date'],
  ['interval', '1 day', 'Interval'],
  ['point', '(1,2)', 'Point'],
  ['line', '{1,2,3}', 'Line'],
  ['lseg', '((1,2),(3,4))', 'LineSegment'],
  ['box', '((1,2),(3,4))', 'Box'],
  ['path', '((1,2),(3,4))', 'Path'],
  ['polygon', '((1,2),(3,4),(0,0))', 'Polygon'],
  ['circle', '<(1,2),3>', 'Circle'],
  ['hstore', 'a=>NULL', 'Record<string, string | null>'],
  ['hstore[]', '{a=>b}', '(Record<string, string | null>)[]'],
  ['inet', '::1', 'string'],
  ['inet[]', '{::1}', 'string[]'],
  ['citext', 'A', 'string'],
  ['regclass', 'pg_class', 'string'],
  ['mood', 'sad', "'sad' | 'glad'"],
  ['mood[]', '{sad}', "('sad' | 'glad')[]"],
  ['feeling[]', '{sad}', "('sad' | 'glad')[]"],
  ['no_labels[]', '{}', 'string[]'],
  ['"odd schema".int4', 'x', "'x'"],
  ['int8[]', '{1,2}', 'bigint[]'],
  ['jsonb[]', '{"[1]"}', 'unknown[]'],
  ['bytea[]', '{"\\\\x00"}', 'Buffer[]'],
  ['crate[]', '{(1,2),(3,4);(0,0),(1,1)}', 'Box[]'],
  ['positive', '1', 'number'],
  ['positive[]', '{1}', 'number[]'],
  ['row_of_numbers', '{1}', 'number[]'],
  ['row_of_numbers[]', '{"{1,NULL}","{2}"}', '((number | null)[])[]'],
  ['int8range', '[1,)', 'Range<bigint>'],
  ['tstzrange', '[2024-01-01Z,2025-01-01Z)', 'Range<Date>'],
  ['datemultirange', '{[2024-01-01,2025-01-01)}', 'Range<string>[]'],
  ['steps', '[1,2]', 'Range<number>'],
  ['steps[]', '{"[1,2]"}', 'Range<number>[]'],
  ['steps_multirange', '{[1,2]}', 'Range<number>[]'],
  ['moods', '[sad,glad]', "Range<'sad' | 'glad'>"],
  ['place', '(,"{sad,NULL}")', PLACE],
  ['place[]', '{"(1,)"}', `(${PLACE})[]`],
  ['nothing', '()', 'Record<string, never>'],
];
