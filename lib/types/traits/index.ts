import * as datetime from '../codecs/datetime';
import * as geometry from '../codecs/geometry';
import { interval } from '../codecs/interval';
import * as numbers from '../codecs/numbers';
import { uuid } from '../codecs/text';
import { arrayTrait, multirangeTrait, objectTrait, rangeTrait, tupleTrait } from './containers';
import {
  byteaTrait,
  constant,
  customTrait,
  enumTrait,
  finite,
  hstoreTrait,
  jsonTrait,
  narrowed,
  scalar,
  smallIntegers,
  textTrait,
  timestampTrait,
  unknownTrait,
  withVariants,
} from './scalars';

const { int2, int4, float4 } = numbers;

/** The traits. Each reads its own type, domains over it, and other types where the value fits exactly. */
export const t = Object.freeze({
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
  bytea: byteaTrait,
  /** The parsed value. `T` is your claim: only a `map` or a schema checks it. */
  json: jsonTrait('json'),
  /** As `json`, but a parameter is sent as jsonb. */
  jsonb: jsonTrait('jsonb'),
  date: withVariants(scalar('date', datetime.date), {
    /** As a Date at UTC midnight. */
    date: constant(scalar('date', finite(datetime.dateObject))),
  }),
  time: scalar('time', datetime.time),
  timetz: scalar('timetz', datetime.timetz),
  timestamp: timestampTrait('timestamp'),
  timestamptz: timestampTrait('timestamptz'),
  interval: withVariants(scalar('interval', finite(interval)), {
    /** Also allows ±Infinity. */
    orInfinity: constant(scalar('interval', interval)),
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
});
