// Turns samples into medians, ratios and tables.

/** The middle value. */
export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** Half the interquartile range, as a share of the median. */
function spread(values) {
  const sorted = values.toSorted((a, b) => a - b);
  const quarter = (sorted.length - 1) >> 2;
  return (sorted.at(-1 - quarter) - sorted[quarter]) / 2 / median(values);
}

/** A row of figures for each contestant. Ours also get ratios to the best peer, where more is better. */
export function summarise(contestants) {
  const rows = contestants.map(({ name, role, samples }) => {
    const rates = samples.map(({ count, seconds }) => count / seconds);
    const costs = samples.map(({ count, cpuMicros }) => cpuMicros / count);
    return {
      name,
      role,
      rate: median(rates),
      rateSpread: spread(rates),
      cpuMicros: median(costs),
      cpuSpread: spread(costs),
      p99Ms: median(samples.map(({ p99Ms }) => p99Ms)),
    };
  });
  const peers = rows.filter(({ role }) => role === 'peer');
  for (const row of peers.length > 0 ? rows.filter(({ role }) => role === 'ours') : []) {
    row.cpuRatio = Math.min(...peers.map((peer) => peer.cpuMicros)) / row.cpuMicros;
    row.rateRatio = row.rate / Math.max(...peers.map((peer) => peer.rate));
    row.p99Ratio = Math.min(...peers.map((peer) => peer.p99Ms)) / row.p99Ms;
  }
  return rows;
}

/** A number to three figures, or nothing if there is none. */
export const figure = (value) =>
  Number.isFinite(value) ? value.toLocaleString('en-US', { maximumSignificantDigits: 3 }) : '';
const withSpread = (value, share) =>
  Number.isFinite(value) ? `${figure(value)} ±${Math.round(share * 100)}%` : '';
const times = (ratio) => (Number.isFinite(ratio) ? `${ratio.toFixed(2)}×` : '');

/** Prints an aligned Markdown table under a title. */
export function printTable(title, header, rows) {
  const widths = header.map((_, i) => Math.max(...[header, ...rows].map((row) => row[i].length)));
  const line = (cells) =>
    `| ${cells.map((cell, i) => (i === 0 ? cell.padEnd(widths[i]) : cell.padStart(widths[i]))).join(' | ')} |`;
  const rule = widths.map((width, i) => '-'.repeat(width - 1) + (i === 0 ? '-' : ':'));
  console.log(['', title, '', ...[header, rule, ...rows].map(line)].join('\n'));
}

/** Prints a query workload's rows. */
export function printQueries(title, rows) {
  printTable(
    title,
    ['driver', 'per second', 'CPU µs', 'p99 ms', 'CPU lead', 'rate lead', 'p99 lead'],
    rows.map((row) => [
      row.name,
      withSpread(row.rate, row.rateSpread),
      withSpread(row.cpuMicros, row.cpuSpread),
      figure(row.p99Ms),
      ...[row.cpuRatio, row.rateRatio, row.p99Ratio].map(times),
    ]),
  );
}

/** Prints a line for each workload, with the leads of pqlane and of each of its editions. */
export function printSummary(results, editions) {
  const leads = (row) => [times(row?.cpuRatio), times(row?.rateRatio)];
  const lines = Object.entries(results).flatMap(([name, { rows }]) => {
    const ours = rows.find(({ cpuRatio }) => cpuRatio);
    if (!ours) return [];
    const [peer] = rows
      .filter(({ role }) => role === 'peer')
      .sort((a, b) => a.cpuMicros - b.cpuMicros);
    const others = editions.map(({ label }) => rows.find((row) => row.name.endsWith(label)));
    const costs = [ours, peer].map((row) => withSpread(row.cpuMicros, row.cpuSpread));
    return [[name, figure(ours.rate), ...costs, ...[ours, ...others].flatMap(leads)]];
  });
  const header = ['workload', 'per second', 'CPU µs', "peer's CPU µs", 'CPU lead', 'rate lead'];
  const more = editions.flatMap(({ label }) => [`${label}: CPU`, `${label}: rate`]);
  printTable('Summary', [...header, ...more], lines);
}

/** Prints a bulk workload's rows. */
export function printBulk(title, rows) {
  printTable(
    title,
    ['driver', 'wall ms', 'CPU ms', 'CPU lead', 'wall lead'],
    rows.map((row) => [
      row.name,
      withSpread(1000 / row.rate, row.rateSpread),
      withSpread(row.cpuMicros / 1000, row.cpuSpread),
      ...[row.cpuRatio, row.rateRatio].map(times),
    ]),
  );
}

/** Shows what is running: in place on a terminal, and otherwise a line at a time. */
export function progress(text) {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text}\r`);
  else if (text) console.error(text);
}
