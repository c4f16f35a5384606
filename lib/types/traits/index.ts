import * as datetime from '../codecs/datetime';
import * as geometry from '../codecs/geometry';
import { interval, intervalString } from '../codecs/interval';
import * as numbers from '../codecs/numbers';
import { uuid } from '../codecs/text';
import { instant, plainDateTime, type TemporalDateTime, type TemporalInstant } from '../temporal';
import { arrayTrait, multirangeTrait, objectTrait, rangeTrait, tupleTrait } from './containers';
import {
  byteaTrait,
  constant,
  customTrait,
  enumTrait,
  finite,
  finiteTrait,
  hstoreTrait,
  jsonTrait,
  narrowed,
  scalar,
  smallIntegers,
  type TimestampTrait,
  textTrait,
  timestampTrait,
  unknownTrait,
  withVariants,
} from './scalars';
import type { Trait } from './trait';

const { int2, int4, float4 } = numbers;

const traits = {
  bool: scalar('bool', numbers.bool),
  int2: scalar('int2', int2, narrowed(int2)),
  int4: scalar('int4', int4, { ...narrowed(int4), int2 }),
  int8: withVariants(scalar('int8', numbers.int8, smallIntegers(BigInt)), {
    /** As a number, refused beyond 2^53. */
    number: constant(scalar('int8', numbers.int8Number, { int2, int4 })),
    /** As its digits. */
    string: constant(scalar('int8', numbers.int8String, smallIntegers(String))),
  }),
  oid: scalar('oid', numbers.oid),
  float4: scalar('float4', float4, { int2 }),
  float8: scalar('float8', numbers.float8, { float4, int2, int4 }),
  numeric: withVariants(
    scalar('numeric', numbers.numeric, { ...smallIntegers(String), int8: numbers.int8String }),
    {
      /** As the nearest number. */
      number: constant(
        scalar('numeric', numbers.numericNumber, { int2, int4, int8: numbers.int8Number }),
      ),
    },
  ),
  text: textTrait('text'),
  varchar: textTrait('varchar'),
  uuid: scalar('uuid', uuid),
  // Left to inference, it is declared as the generic Buffer, which needs TypeScript 5.7.
  bytea: byteaTrait as Trait<Buffer>,
  /** The parsed value. Give a Standard Schema to have it checked; otherwise `T` is your claim. */
  json: jsonTrait('json'),
  /** As `json`, but a parameter is sent as jsonb. */
  jsonb: jsonTrait('jsonb'),
  date: withVariants(scalar('date', datetime.date), {
    /** As a Date at UTC midnight. */
    date: constant(scalar('date', finite(datetime.dateObject))),
  }),
  time: scalar('time', datetime.time),
  timetz: scalar('timetz', datetime.timetz),
  timestamp: timestampTrait('timestamp', plainDateTime) as TimestampTrait<TemporalDateTime>,
  timestamptz: timestampTrait('timestamptz', instant) as TimestampTrait<TemporalInstant>,
  interval: withVariants(finiteTrait('interval', interval), {
    /** As ISO 8601 text, such as `P1DT2H`. */
    string: constant(scalar('interval', intervalString)),
  }),
  point: scalar('point', geometry.point),
  line: scalar('line', geometry.line),
  lseg: scalar('lseg', geometry.lseg),
  box: scalar('box', geometry.box),
  path: scalar('path', geometry.path),
  polygon: scalar('polygon', geometry.polygon),
  circle: scalar('circle', geometry.circle),
  hstore: hstoreTrait,
  unknown: unknownTrait,
  enum: enumTrait,
  custom: customTrait,
  array: arrayTrait,
  range: rangeTrait,
  multirange: multirangeTrait,
  object: objectTrait,
  tuple: tupleTrait,
};

type AllTraits = Readonly<typeof traits>;

/** The type of `t`. It has a name so that your own declarations can refer to it. */
export interface Traits extends AllTraits {}

/** The traits. Each reads its own type, domains over it, and other types where the value fits exactly. */
export const t: Traits = Object.freeze(traits);
