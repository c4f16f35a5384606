// Cuts a source into sections at its markers.
import type { Dialect, Direction, Marker, Span } from './directives';
import { MigrationError } from './error';
import { placeIn, Section, type Source } from './section';
import { split } from './statements';
import type { Version } from './version';

type Line = Marker & Span;

/** The line that begins a section in a dialect. */
export function markerFor(dialect: Dialect, version: Version, direction: Direction): string {
  if (dialect === 'goose') return `-- +goose ${direction === 'up' ? 'Up' : 'Down'}`;
  return dialect === 'dbmate' ? `-- migrate:${direction}` : `-- ${version} ${direction}`;
}

function markersOf({ directives }: Source): Line[] {
  return directives.filter((line) => line.kind === 'marker');
}

/** The stretch that each marker begins. Throws if there is SQL above the first. */
function spansOf(source: Source, markers: readonly Line[], firstMarker: string): Span[] {
  const { text } = source;
  const endBefore = (marker: Line | undefined): number =>
    marker ? text.lastIndexOf('\n', marker.start) + 1 : text.length;
  const unclear = markers.find(({ doubt }) => doubt === 'unclear');
  if (unclear) {
    throw new MigrationError(
      `this may be a marker or a comment; write "-- ${unclear.version} ${unclear.direction}: description", or reword the comment`,
      placeIn(source, unclear.start),
    );
  }
  const [stray] = split(text, { start: 0, end: endBefore(markers[0]) });
  if (stray) {
    const reason = `this SQL belongs to no step; put "${firstMarker}" above it`;
    throw new MigrationError(reason, placeIn(source, stray.start));
  }
  return markers.map(({ start }, index) => ({ start, end: endBefore(markers[index + 1]) }));
}

/** The sections of a text that holds any number of steps, under `-- 1 up` and `-- 1 down`. */
export function sectionsOfText(source: Source): Section[] {
  const markers = markersOf(source).filter(({ dialect }) => dialect === 'pqlane');
  return spansOf(source, markers, '-- 1 up').map((span, index) => {
    const { version = '0', direction } = markers[index];
    if (version === '0') {
      const reason = `a version must be from 1 to ${Number.MAX_SAFE_INTEGER}`;
      throw new MigrationError(reason, { ...placeIn(source, span.start), version: 0 });
    }
    return new Section(source, [span], { version, direction, transaction: 'always' });
  });
}

/** The dialect of the markers in the file of one step, if it has any. */
export function dialectOf(source: Source, version: Version): Dialect | undefined {
  const isOwn = (marker: Line): boolean => (marker.version ?? version) === version;
  return markersOf(source).find((marker) => marker.dialect && isOwn(marker))?.dialect;
}

/** The sections of a file that holds one step, under markers of `dialect`. */
export function sectionsOfFile(source: Source, version: Version, dialect: Dialect): Section[] {
  const markers = markersOf(source).filter(
    (marker) => marker.dialect === dialect && (marker.version ?? version) === version,
  );
  const spans = spansOf(source, markers, markerFor(dialect, version, 'up'));
  let optsOut = false;
  for (const line of source.directives) {
    const isAbove = line.start < markers[0].start;
    if (line.kind === 'no-transaction' && (line.wholeFile || isAbove)) optsOut = true;
    if (line.kind === 'unsupported' && isAbove) {
      throw new MigrationError(line.reason, placeIn(source, line.start));
    }
  }
  const transaction = optsOut ? 'never' : 'enclosed';
  return (['up', 'down'] as const).flatMap((direction) => {
    const own = spans.filter((_, index) => markers[index].direction === direction);
    if (direction === 'down') own.reverse();
    // Only dbmate lets a file have several blocks. Elsewhere a second is reported as a duplicate.
    const groups = dialect === 'dbmate' && own.length > 0 ? [own] : own.map((span) => [span]);
    return groups.map((group) => new Section(source, group, { version, direction, transaction }));
  });
}
