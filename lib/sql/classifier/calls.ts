// What a statement's function calls may do. A name that is not listed here is taken for a user's
// function, which costs some speed and is never wrong.
import { isName, setOf, type Words } from './words';

/** What a call may do, from the least to the most. */
export const enum Reach {
  /** It computes a value. */
  Computes,
  /** Its value belongs to the transaction, as that of now() does. */
  SeesTransaction,
  /** It may wait, or have an effect, but it changes no setting unseen. */
  Acts,
  /** It is a user's, so it may do anything. */
  Unknown,
}

/** The keywords and type names that may stand before a parenthesis. */
const SYNTAX = setOf(`all and any array as asymmetric between bit both by case cast char character
  conflict cube dec decimal distinct else escape except exists filter first float for from group
  grouping groups having ilike in intersect interval is join lateral leading like limit materialized
  next not numeric offset on only or order over overlaps range repeatable returning rollup row rows
  select set sets similar some symmetric then time timestamp timestamptz timetz to trailing union
  using values varchar varying when where zone bernoulli system`);

const COMPUTING =
  setOf(`abs acos array_agg array_append array_cat array_dims array_fill array_length
  array_lower array_ndims array_position array_positions array_prepend array_remove array_replace
  array_to_json array_to_string array_to_tsvector array_upper ascii asin atan atan2 avg bit_and
  bit_length bit_or bool_and bool_or box btrim cardinality cbrt ceil ceiling char_length
  character_length chr circle clock_timestamp coalesce concat concat_ws convert_from convert_to corr
  cos count cume_dist current_database current_schema current_schemas current_setting date date_bin
  date_part date_trunc daterange decode degrees dense_rank div encode every exp extract first_value
  floor format format_type gen_random_uuid generate_series generate_subscripts greatest host initcap
  int4range int8range isempty isfinite json_agg json_array json_array_elements
  json_array_elements_text json_array_length json_arrayagg json_build_array json_build_object
  json_each json_each_text json_exists json_extract_path json_extract_path_text json_object
  json_object_agg json_object_keys json_objectagg json_populate_record json_populate_recordset
  json_query json_strip_nulls json_table json_to_record json_to_recordset json_typeof json_value
  jsonb_agg jsonb_array_elements jsonb_array_elements_text jsonb_array_length jsonb_build_array
  jsonb_build_object jsonb_each jsonb_each_text jsonb_exists jsonb_extract_path
  jsonb_extract_path_text jsonb_insert jsonb_object jsonb_object_agg jsonb_object_keys
  jsonb_path_exists jsonb_path_match jsonb_path_query jsonb_path_query_array jsonb_path_query_first
  jsonb_populate_record jsonb_populate_recordset jsonb_pretty jsonb_set jsonb_strip_nulls
  jsonb_to_record jsonb_to_recordset jsonb_typeof justify_interval lag last_value lead least left
  length ln log log10 lower lpad ltrim make_date make_interval make_time make_timestamp
  make_timestamptz max md5 min mod mode normalize nth_value ntile nullif num_nonnulls num_nulls
  numrange octet_length overlay percent_rank percentile_cont percentile_disc pg_backend_pid
  pg_column_size pg_is_in_recovery pg_size_pretty pg_typeof phraseto_tsquery pi plainto_tsquery point
  position pow power quote_ident quote_literal quote_nullable radians random range_agg rank
  regexp_like regexp_match regexp_matches regexp_replace regexp_split_to_array regexp_split_to_table
  regexp_substr repeat replace reverse right round row_number row_to_json rpad rtrim setweight sha256
  sha512 sign sin split_part sqrt starts_with statement_timestamp stddev stddev_pop stddev_samp
  string_agg string_to_array string_to_table strpos substr substring sum tan timezone to_char to_date
  to_hex to_json to_jsonb to_number to_regclass to_timestamp to_tsquery to_tsvector translate trim
  trunc ts_headline ts_rank ts_rank_cd tsrange tstzrange unnest upper var_pop var_samp variance
  version websearch_to_tsquery width_bucket`);

const OF_TRANSACTION = setOf('age now transaction_timestamp');
/** These are written without parentheses. */
const CLOCKS = setOf('current_date current_time current_timestamp localtime localtimestamp');

const ACTING = setOf(`currval lastval nextval setval set_config pg_notify pg_sleep pg_sleep_for
  pg_sleep_until txid_current pg_current_xact_id loread lowrite`);
const ACTING_FAMILIES = /^(?:pg_(?:try_)?advisory_|lo_)/;

/** After these, a name with a parenthesis is a table, an alias or a type. */
const BEFORE_NAME = setOf('as into with recursive :: )');

/** What the word at `at` may do if it is a call, and otherwise Computes. */
export function reachAt(words: Words, at: number): Reach {
  const name = words[at];
  if (name !== undefined && name.length >= 9 && CLOCKS.has(name)) return Reach.SeesTransaction;
  if (words[at + 1] !== '(' || !isName(name)) return Reach.Computes;
  const isQualified = words[at - 1] === '.';
  if (BEFORE_NAME.has(words[at - (isQualified ? 3 : 1)])) return Reach.Computes;
  if (isQualified && words[at - 2] !== 'pg_catalog') return Reach.Unknown;
  if (SYNTAX.has(name) || COMPUTING.has(name)) return Reach.Computes;
  if (OF_TRANSACTION.has(name)) return Reach.SeesTransaction;
  return ACTING.has(name) || ACTING_FAMILIES.test(name) ? Reach.Acts : Reach.Unknown;
}
