// One file of YAML: its values, where they are written, and its text once the changes are made.
import { FatalError } from '../basics/errors.ts';
import type { TextFile } from './input.ts';
import { type Extent, type Outline, outlineOf, type Range, UnreadableYaml } from './outline.ts';
import { type Syntax, syntaxOf } from './syntax.ts';

/** Replaces the range from `start` to `end` with `text`. */
export interface Splice extends Range {
  text: string;
}

// A syntax tree takes about 1 KiB for each node or line. The API server would not store an object near this limit.
const MOST_NODES = 200_000;

export class Source {
  readonly name: string;
  readonly text: string;
  readonly outline: Outline;
  private readonly hasCrlf: boolean;
  private readonly splices: Splice[] = [];
  /** Objects are changed one after the other, so one tree at a time is enough. */
  private lastParsed: { extent: Extent; syntax: Syntax } | undefined;

  constructor({ name, text }: TextFile) {
    this.name = name;
    this.text = text;
    this.hasCrlf = text[text.indexOf('\n') - 1] === '\r';
    this.outline = this.withPlace(() => outlineOf(text));
  }

  /** The syntax tree of one object. */
  syntaxAt(extent: Extent): Syntax {
    if (this.lastParsed?.extent === extent) return this.lastParsed.syntax;
    const start = this.skipSpace(extent.start);
    const end = this.beforeFinalComments(extent.end);
    if (Math.max(extent.nodes, this.lineBreaksIn(start, end)) > MOST_NODES) {
      const size = `over ${MOST_NODES} lines, or keys and values`;
      throw new FatalError(`${this.placeOf(start)}: this object is too large to change; it has ${size}`);
    }
    const syntax = this.withPlace(() => syntaxOf(this.text, { start, end }));
    this.lastParsed = { extent, syntax };
    return syntax;
  }

  /** The first offset from this one on that is neither white space nor in a comment. */
  skipSpace(offset: number): number {
    const space = /(?:\s+|#.*)*/y;
    space.lastIndex = offset;
    return offset + (space.exec(this.text)?.[0].length ?? 0);
  }

  placeOf(offset: number): string {
    return `${this.name}:${this.lineBreaksIn(0, offset) + 1}`;
  }

  /** Records a change. Its lines get the same line ending as the file's first line. */
  change(splice: Splice): void {
    this.splices.push({ ...splice, text: this.hasCrlf ? splice.text.replaceAll('\n', '\r\n') : splice.text });
  }

  toString(): string {
    let result = '';
    let copied = 0;
    for (const { start, end, text } of this.splices.toSorted((a, b) => a.start - b.start)) {
      result += this.text.slice(copied, start) + text;
      copied = Math.max(copied, end);
    }
    return result + this.text.slice(copied);
  }

  private lineBreaksIn(start: number, end: number): number {
    let count = 0;
    for (let at = this.text.indexOf('\n', start); at >= 0 && at < end; at = this.text.indexOf('\n', at + 1))
      count++;
    return count;
  }

  /** Leaves out the blank lines and comments at an object's end. A line with a quote might be the end of a string. */
  private beforeFinalComments(end: number): number {
    while (this.text[end - 1] === '\n') {
      const start = this.text.lastIndexOf('\n', end - 2) + 1;
      if (start === 0 || !/^(#[^"']*|\s*)$/.test(this.text.slice(start, end))) break;
      end = start;
    }
    return end;
  }

  /** Adds the file and the line to a parser's error. */
  private withPlace<Result>(parse: () => Result): Result {
    try {
      return parse();
    } catch (error) {
      if (!(error instanceof UnreadableYaml)) throw error;
      throw new FatalError(`${this.placeOf(error.offset)}: ${error.message}`);
    }
  }
}
