// Which built-in functions and operators give a value. STRICT does not say: `->>`, array_length and
// lower(range) are strict, and give NULL for some arguments that are not.
import type { Node } from './node-tree';
import type { Routine } from './schema';

const names = (text: string): ReadonlySet<string> => new Set(text.trim().split(/\s+/));

/** These give NULL only if an argument is NULL, but for the overloads in `hasGaps`. */
const TOTAL = names(`
  = <> < <= > >= + - * / % ^ || & | # ~ << >> <<= >>= @ |/ ||/ @> <@ && -|- &< &> ? ?| ?& #- @@ ^@
  ~~ !~~ ~~* !~~* !~ ~* !~*
  bool int2 int4 int8 float4 float8 numeric money oid text varchar bpchar name char bit varbit
  date time timetz timestamp timestamptz interval cidr regclass
  abs cbrt ceil ceiling degrees div exp floor gcd lcm ln log log10 mod pi pow power radians random
  round sign sqrt trunc width_bucket sin cos tan asin acos atan atan2
  ascii bit_length btrim char_length character_length chr convert_from convert_to decode encode
  initcap left length like_escape lower lpad ltrim md5 normalize octet_length overlay position
  quote_ident quote_literal regexp_count regexp_like regexp_replace regexp_split_to_array repeat
  replace reverse right rpad rtrim sha224 sha256 sha384 sha512 similar_to_escape split_part
  starts_with string_to_array strpos substr substring to_char to_hex translate upper
  age clock_timestamp date_bin date_part date_trunc extract isfinite justify_days justify_hours
  justify_interval make_date make_interval make_time make_timestamp make_timestamptz now overlaps
  statement_timestamp timezone to_date to_timestamp transaction_timestamp
  array_cat array_positions array_remove array_replace array_to_json array_to_string cardinality
  json_array_length json_strip_nulls json_typeof jsonb_array_length jsonb_insert jsonb_pretty
  jsonb_set jsonb_strip_nulls jsonb_typeof row_to_json to_json to_jsonb
  isempty lower_inc lower_inf upper_inc upper_inf range_merge
  phraseto_tsquery plainto_tsquery setweight to_tsquery to_tsvector ts_headline ts_rank ts_rank_cd
  websearch_to_tsquery family host masklen network
  current_database gen_random_uuid hashtext nextval pg_advisory_lock pg_advisory_unlock
  pg_advisory_xact_lock pg_backend_pid pg_current_xact_id pg_size_pretty pg_try_advisory_lock
  pg_try_advisory_xact_lock txid_current uuidv4 uuidv7 version
  current_setting currval lastval pg_notify pg_sleep set_config setval
  array_fill factorial get_byte json_object jsonb_object regexp_instr trim_scale`);

/** These give a value whatever their arguments, unless those come as one VARIADIC array. */
const ALWAYS = names(`
  concat json_build_array json_build_object jsonb_build_array jsonb_build_object num_nonnulls
  num_nulls pg_typeof quote_nullable array_append array_prepend
  daterange int4range int8range numrange tsrange tstzrange`);

/** These give a value if their first argument has one. */
const BY_FIRST = names('concat_ws format');

const GEOMETRY = names('point line lseg box path polygon circle');
const MOMENTS = names('date timestamp timestamptz interval');
const CASTS_OF_JSON = names('bool int2 int4 int8 float4 float8 numeric');

/** The fields that infinity has. Its month, for example, is NULL. */
const UNBOUNDED_FIELDS = names('epoch year isoyear decade century millennium julian');

/** The text of a constant, which follows its length in four bytes. */
function textOf(node: Node): string {
  return node.tag === 'CONST' ? Buffer.from(node.bytes.subarray(4)).toString().toLowerCase() : '';
}

/** Whether this overload of a function in TOTAL can give NULL for arguments that are not. */
function hasGaps({ name, takes }: Routine, args: readonly Node[]): boolean {
  if (takes.some((type) => GEOMETRY.has(type) || type === 'jsonpath')) return true;
  switch (name) {
    case 'lower':
    case 'upper':
      return takes[0] !== 'text';
    case 'current_setting':
      return takes.length > 1;
    case 'substring':
      return takes[1] === 'text';
    case 'time':
    case 'timetz':
    case 'to_char':
      return MOMENTS.has(takes[0]);
    case 'extract':
    case 'date_part':
      return MOMENTS.has(takes[1]) && !UNBOUNDED_FIELDS.has(textOf(args[0]));
    default:
      return takes[0] === 'jsonb' && CASTS_OF_JSON.has(name);
  }
}

/** The arguments that must not be NULL for a call to give a value. Undefined if that is no proof. */
export function neededArguments(routine: Routine, call: Node): readonly Node[] | undefined {
  const args = call.list('args');
  if (!routine.builtin || call.fields.get('funcvariadic') === 'true') return undefined;
  if (ALWAYS.has(routine.name)) return [];
  if (BY_FIRST.has(routine.name)) return args.slice(0, 1);
  return TOTAL.has(routine.name) && !hasGaps(routine, args) ? args : undefined;
}

const SETS_OF_VALUES = names(`
  generate_series generate_subscripts json_array_elements jsonb_array_elements json_object_keys
  jsonb_object_keys jsonb_path_query regexp_matches regexp_split_to_table`);

/** For a function that gives a set: how many of its columns, from the first, are never NULL. */
export function filledColumns({ name, builtin }: Routine): number {
  if (!builtin) return 0;
  if (/^jsonb?_each$/.test(name)) return 2;
  return SETS_OF_VALUES.has(name) || /^jsonb?_each_text$/.test(name) ? 1 : 0;
}

/** The aggregates and window functions that give a value even for no rows. */
export const COUNTING = names('count regr_count row_number rank dense_rank percent_rank cume_dist');

/** The aggregates that give a value for any row, even one of NULLs. */
export const COLLECTING = names('array_agg json_agg jsonb_agg json_object_agg jsonb_object_agg');

/** Those whose result is one of their first argument's values. */
export const PICKING = names('min max any_value mode first_value last_value');

/** Those that give a value if their first argument has one in some row. */
export const COMBINING = names(`
  sum avg bool_and bool_or every bit_and bit_or bit_xor string_agg range_agg range_intersect_agg
  stddev_pop var_pop percentile_cont percentile_disc`);
