import { Kind } from '../../addon/protocol';
import { type Codec, expectObject, malformed, unexpected } from '../codec';
import { float8 } from './numbers';

/** point. */
export interface Point {
  x: number;
  y: number;
}

/** line: the points where ax + by + c = 0. */
export interface Line {
  a: number;
  b: number;
  c: number;
}

/** lseg. */
export interface LineSegment {
  start: Point;
  end: Point;
}

/** box. The server sorts the corners. */
export interface Box {
  upperRight: Point;
  lowerLeft: Point;
}

/** path. */
export interface Path {
  closed: boolean;
  points: Point[];
}

/** polygon. */
export interface Polygon {
  points: Point[];
}

/** circle. */
export interface Circle {
  center: Point;
  radius: number;
}

interface Figure<T> {
  kind: Kind;
  /** The fields, for messages. */
  fields: string;
  fits(count: number): boolean;
  build(numbers: number[]): T;
  format(value: Record<string, unknown>): string;
}

/** Both forms of every figure come down to a list of numbers. */
function figure<T>({ kind, fields, fits, build, format }: Figure<T>): Codec<T> {
  const checked = (numbers: number[]): T => (fits(numbers.length) ? build(numbers) : malformed());
  return {
    parse(text) {
      const numbers = (text.match(/[^()[\]{}<>,]+/g) ?? []).map(float8.parse);
      return checked(kind === Kind.Path ? [Number(text[0] === '('), ...numbers] : numbers);
    },
    binary: {
      kinds: kind,
      read(cells, at) {
        const first = cells.low(at);
        return checked([...cells.doubles.subarray(first, first + cells.high(at))]);
      },
    },
    format: (value) => format(expectObject(value, fields)),
  };
}

function pointsFrom(numbers: number[], first: number): Point[] {
  const points: Point[] = [];
  for (let i = first; i < numbers.length; i += 2) points.push({ x: numbers[i], y: numbers[i + 1] });
  return points;
}

function formatPoints(points: unknown): string {
  if (!Array.isArray(points)) unexpected('an array of points', points);
  return Array.from(points, point.format).join(',');
}

/** point. */
export const point: Codec<Point> = figure({
  kind: Kind.Floats,
  fields: '{ x, y }',
  fits: (count) => count === 2,
  build: ([x, y]) => ({ x, y }),
  format: ({ x, y }) => `(${float8.format(x)},${float8.format(y)})`,
});

/** line. */
export const line: Codec<Line> = figure({
  kind: Kind.Floats,
  fields: '{ a, b, c }',
  fits: (count) => count === 3,
  build: ([a, b, c]) => ({ a, b, c }),
  format: ({ a, b, c }) => `{${[a, b, c].map(float8.format).join(',')}}`,
});

/** lseg. */
export const lseg: Codec<LineSegment> = figure({
  kind: Kind.Floats,
  fields: '{ start, end }',
  fits: (count) => count === 4,
  build: ([x1, y1, x2, y2]) => ({ start: { x: x1, y: y1 }, end: { x: x2, y: y2 } }),
  format: ({ start, end }) => `[${formatPoints([start, end])}]`,
});

/** box. */
export const box: Codec<Box> = figure({
  kind: Kind.Floats,
  fields: '{ upperRight, lowerLeft }',
  fits: (count) => count === 4,
  build: ([x1, y1, x2, y2]) => ({ upperRight: { x: x1, y: y1 }, lowerLeft: { x: x2, y: y2 } }),
  format: ({ upperRight, lowerLeft }) => formatPoints([upperRight, lowerLeft]),
});

/** path. */
export const path: Codec<Path> = figure({
  kind: Kind.Path,
  fields: '{ closed, points }',
  fits: (count) => count % 2 === 1,
  build: (numbers) => ({ closed: numbers[0] !== 0, points: pointsFrom(numbers, 1) }),
  format: ({ closed, points }) =>
    closed ? `(${formatPoints(points)})` : `[${formatPoints(points)}]`,
});

/** polygon. */
export const polygon: Codec<Polygon> = figure({
  kind: Kind.Polygon,
  fields: '{ points }',
  fits: (count) => count % 2 === 0,
  build: (numbers) => ({ points: pointsFrom(numbers, 0) }),
  format: ({ points }) => `(${formatPoints(points)})`,
});

/** circle. */
export const circle: Codec<Circle> = figure({
  kind: Kind.Floats,
  fields: '{ center, radius }',
  fits: (count) => count === 3,
  build: ([x, y, radius]) => ({ center: { x, y }, radius }),
  format: ({ center, radius }) => `<${point.format(center)},${float8.format(radius)}>`,
});
