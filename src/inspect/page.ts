// Lays out text for a terminal. Everything passes through here, so no control character from the cluster gets out.
import { printable } from '../basics/text.ts';

export interface TextLayout {
  /** It is undefined if the output is not a terminal, and then no table is cut. */
  width: number | undefined;
  colour: boolean;
  /** With `-o wide`, names and lists are shown in full. */
  wide: boolean;
  /** The current time, for saying how long ago something was. It is absent if the text may stay on the screen. */
  now?: number;
}

const TONES = { strong: 1, bad: 31, good: 32, warning: 33 };
export type Tone = keyof typeof TONES;

interface Style {
  indent?: number;
  /** How much further the lines after the first are indented. */
  hang?: number;
  tone?: Tone;
}

export interface Column {
  title: string;
  alignRight?: boolean;
  /** The column is narrowed when the table is wider than the terminal. */
  shrinks?: boolean;
}

export interface Row {
  cells: string[];
  tone?: Tone;
}

const GAP = '  ';
const NARROWEST_COLUMN = 9;
const PROSE_WIDTH = 80;
const WIDEST_PROSE = 120;
const NAMES_SHOWN = 6;
const SENTENCES_SHOWN = 4;

export class TextPage {
  private readonly lines: string[] = [];

  constructor(readonly layout: TextLayout) {}

  toString(): string {
    return this.lines.map((line) => `${line}\n`).join('');
  }

  gap(): void {
    if (this.lines.length > 0) this.lines.push('');
  }

  say(text: string, style: Style = {}): void {
    this.wrap(text.split(' '), style);
  }

  /** Shows the first few names, or all of them if the layout is wide. No name is split across lines. */
  names(names: readonly string[], indent: number): void {
    this.wrap(
      this.firstFew(names, NAMES_SHOWN).map((name, index, all) =>
        index < all.length - 1 ? `${name},` : name,
      ),
      { indent },
    );
  }

  /** Shows the first few sentences, or all of them if the layout is wide. Each starts on a new line. */
  sentences(sentences: readonly string[], indent: number): void {
    for (const sentence of this.firstFew(sentences, SENTENCES_SHOWN)) this.say(sentence, { indent, hang: 2 });
  }

  /** Shows a warning with its details, or nothing if there are no details. */
  warning(message: string, details: readonly string[]): void {
    if (details.length === 0) return;
    this.gap();
    this.say(`Warning: ${message}`, { tone: 'warning' });
    this.sentences(details, 2);
  }

  /** Keeps a command on one line, however long it is, so that it can be copied. */
  command(text: string, indent: number): void {
    this.wrap([text], { indent, tone: 'strong' });
  }

  table(columns: readonly Column[], rows: readonly Row[]): void {
    const header: Row = { cells: columns.map(({ title }) => title), tone: 'strong' };
    const all = [header, ...rows].map(({ cells, tone }) => ({ cells: cells.map(printable), tone }));
    const widths = columns.map((_, index) =>
      all.reduce((most, { cells }) => Math.max(most, cells[index]?.length ?? 0), 0),
    );
    this.shrink(columns, widths);
    for (const { cells, tone } of all) {
      const fitted = cells.map((cell, index) => fit(cell, widths[index] ?? 0, columns[index]?.alignRight));
      this.lines.push(this.paint(fitted.join(GAP).trimEnd(), tone));
    }
  }

  private firstFew(items: readonly string[], most: number): readonly string[] {
    if (this.layout.wide || items.length <= most) return items;
    return [...items.slice(0, most), `and ${(items.length - most).toLocaleString('en')} more (-o wide)`];
  }

  private wrap(pieces: readonly string[], { indent = 0, hang = 0, tone }: Style): void {
    const room = Math.min(this.layout.width ?? PROSE_WIDTH, WIDEST_PROSE) - indent;
    const lines: string[] = [];
    for (const piece of pieces.map(printable)) {
      const last = lines.at(-1);
      if (last !== undefined && last.length + 1 + piece.length <= room)
        lines[lines.length - 1] = `${last} ${piece}`;
      else lines.push(' '.repeat(last === undefined ? 0 : hang) + piece);
    }
    for (const line of lines) this.lines.push(' '.repeat(indent) + this.paint(line, tone));
  }

  private shrink(columns: readonly Column[], widths: number[]): void {
    if (this.layout.width === undefined || this.layout.wide) return;
    let excess = widths.reduce((sum, width) => sum + width + GAP.length, -GAP.length) - this.layout.width;
    for (; excess > 0; excess--) {
      const shrinkable = widths.map((width, index) => (columns[index]?.shrinks ? width : 0));
      const widest = Math.max(...shrinkable);
      if (widest <= NARROWEST_COLUMN) return;
      widths[shrinkable.indexOf(widest)] = widest - 1;
    }
  }

  private paint(text: string, tone: Tone | undefined): string {
    return tone && this.layout.colour ? `\u001b[${TONES[tone]}m${text}\u001b[0m` : text;
  }
}

// Names usually differ at their start or at their end, so a name that is too long loses its middle.
function fit(cell: string, width: number, alignRight = false): string {
  if (cell.length <= width) return alignRight ? cell.padStart(width) : cell.padEnd(width);
  const head = Math.ceil((width - 1) / 2);
  return `${cell.slice(0, head)}…${cell.slice(cell.length - (width - 1 - head))}`;
}
