// Finds the place in a statement that a server's error points at.
import { displayWidth, printable } from './display';

/** How much of a long line is shown on each side of the position. */
const REACH = 60;

/** The index in `text` of a server's position, which counts code points from 1. */
export function indexOfPosition(text: string, position: string): number {
  let index = 0;
  for (let left = Number(position) - 1; left > 0 && index < text.length; left--) {
    index += (text.codePointAt(index) as number) > 0xffff ? 2 : 1;
  }
  return index;
}

/** The number, from 1, of the line that `index` is on. */
export function lineAt(text: string, index: number): number {
  return text.slice(0, index).split(/\r\n?|\n/).length;
}

/** The line that `index` is on, and under it a caret. */
export function pointAt(text: string, index: number): string {
  const shown = (part: string): string => printable(part.toWellFormed().replaceAll('\t', ' '));
  const head = text.slice(0, index);
  const before = head.slice(Math.max(head.lastIndexOf('\n'), head.lastIndexOf('\r')) + 1);
  const [after] = text.slice(index).split(/[\r\n]/, 1);
  const left = `LINE ${lineAt(text, index)}: ${before.length > REACH ? '...' : ''}${shown(before.slice(-REACH))}`;
  const right = shown(after.slice(0, REACH)) + (after.length > REACH ? '...' : '');
  return `${left}${right}\n${' '.repeat(displayWidth(left))}^`;
}

/** As `pointAt`, for a server's position. Undefined unless there is a text and a position. */
export function excerpt(
  text: string | undefined,
  position: string | undefined,
): string | undefined {
  return text && position ? pointAt(text, indexOfPosition(text, position)) : undefined;
}
