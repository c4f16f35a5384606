// Shrinks a program that shows a difference, and writes it out for a person to read.
import { inspect, isDeepStrictEqual } from 'node:util';
import { differences } from './compare.mjs';

/** A step that is known to hang need not be waited for as long. */
const SHRINKING_PATIENCE_MS = 3000;

function stepsAt(steps, depth) {
  if (depth === 0) return steps.filter((step) => !step.isNeeded);
  return steps.flatMap((step) => stepsAt(step.steps ?? [], depth - 1));
}

function without(steps, removed) {
  return steps
    .filter((step) => !removed.has(step))
    .map((step) => (step.steps ? { ...step, steps: without(step.steps, removed) } : step));
}

/** Removes ever shorter runs of steps, outer ones first, as long as the program still `differs`. */
async function shrink(program, difference, differs, until) {
  let best = { program, difference };
  for (let depth = 0; stepsAt(best.program.steps, depth).length > 0; depth++) {
    const candidates = () => stepsAt(best.program.steps, depth);
    for (let size = Math.ceil(candidates().length / 2); size > 0; size >>= 1) {
      // From the end, since what follows the difference is never needed.
      for (let end = candidates().length; end > 0 && Date.now() < until; end -= size) {
        const removed = new Set(candidates().slice(Math.max(end - size, 0), end));
        const smaller = { ...program, steps: without(best.program.steps, removed) };
        const found = await differs(smaller);
        if (found) best = { program: smaller, difference: found };
      }
    }
  }
  return best;
}

const show = (value) => inspect(value, { depth: 6, breakLength: Infinity, compact: true });

function headOf({ kind, text, values = [], steps, uses, isNeeded, mayBeStale, ...details }) {
  const given = Object.entries(details).filter(([name, value]) => value || name === 'abortMs');
  const parts = [text, values.length > 0 && values, given.length > 0 && Object.fromEntries(given)];
  return [kind, ...parts.filter(Boolean).map(show)].join(' ');
}

function linesOf(steps, marked, indent) {
  return steps.flatMap((step) => [
    `${step === marked ? '>' : ' '}${indent}${headOf(step)}`,
    ...linesOf(step.steps ?? [], marked, `${indent}  `),
  ]);
}

function outcomeOf({ step, outcome, error }, opposite) {
  if (step !== opposite.step) return `${show(outcome)}, from ${step.kind ? headOf(step) : step}`;
  if (outcome.rows && opposite.outcome.rows) {
    const differs = ([key, value]) => !isDeepStrictEqual(value, opposite.outcome[key]);
    return show(Object.fromEntries(Object.entries(outcome).filter(differs)));
  }
  if (step !== 'the tables') return `${show(outcome)}${error ? ` (${error.message})` : ''}`;
  const surplus = [...outcome];
  for (const line of opposite.outcome) {
    if (surplus.includes(line)) surplus.splice(surplus.indexOf(line), 1);
  }
  return `the rows that the other lacks are ${show(surplus)}`;
}

/** Describes a program's differences, with the first of them shrunk for up to `shrinkMs`. */
export async function report(seed, program, found, databases, shrinkMs) {
  const [{ subject }] = found;
  const differs = async (smaller) =>
    (await differences(smaller, [subject], databases, SHRINKING_PATIENCE_MS))[0];
  const shrunk = await shrink(program, found[0], differs, Date.now() + shrinkMs);
  const { expected, actual } = shrunk.difference;
  const { steps, topics, ...options } = shrunk.program;
  return [
    `Seed ${seed} (${topics.join(', ')}) differs on: ${found.map((each) => each.subject.name).join('; ')}`,
    `With ${show(options)}:`,
    ...linesOf(steps, actual.step, ' '),
    `At ${actual.step.kind ? 'the marked step' : actual.step}:`,
    `  ${subject.reference(program).name}: ${outcomeOf(expected, actual)}`,
    `  ${subject.name}: ${outcomeOf(actual, expected)}`,
  ].join('\n');
}
