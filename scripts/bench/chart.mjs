// Draws client CPU for each query as an SVG, with a group of bars for each workload.
import { figure } from './report.mjs';

const LABEL_WIDTH = 150;
const BAR_WIDTH = 460;
const ROW_HEIGHT = 18;

/** `results` pairs a workload's name with its title and rows. Each group is scaled to its longest bar. */
export function chart(results) {
  const parts = [];
  let y = 30;
  const text = (x, content, extra = '') =>
    parts.push(`<text x="${x}" y="${y}"${extra}>${content}</text>`);
  text(16, 'Client CPU for each query, in µs. Shorter is better.', ' font-size="15"');

  for (const [name, { title, rows }] of results) {
    const measured = rows.filter((row) => Number.isFinite(row.cpuMicros));
    const longest = Math.max(...measured.map((row) => row.cpuMicros));
    y += ROW_HEIGHT * 1.7;
    text(16, `${name}: ${title}`, ' font-weight="bold"');
    for (const row of measured.toSorted((a, b) => a.cpuMicros - b.cpuMicros)) {
      y = Math.round(y + ROW_HEIGHT);
      const width = Math.round((BAR_WIDTH * row.cpuMicros) / longest);
      const fill = row.role === 'ours' ? '#1f6feb' : '#afb8c1';
      text(LABEL_WIDTH - 8, row.name, ' text-anchor="end"');
      parts.push(
        `<rect x="${LABEL_WIDTH}" y="${y - 11}" width="${width}" height="13" fill="${fill}"/>`,
      );
      text(LABEL_WIDTH + width + 6, figure(row.cpuMicros));
    }
  }
  const size = `width="${LABEL_WIDTH + BAR_WIDTH + 70}" height="${y + 20}"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="12">
<rect ${size} fill="white"/>\n${parts.join('\n')}\n</svg>\n`;
}
