// One file of YAML: its values, where they are written, and its text once the changes are made.
import { FatalError } from '../../basics/errors.ts';
import type { TextFile } from './input.ts';
import { type Extent, type Outline, outlineOf, type Range, UnreadableYaml } from './outline.ts';
import { type Syntax, syntaxOf } from './syntax.ts';

/** Puts `text` in the place of all from `start` to `end`. */
export interface Splice extends Range {
  text: string;
}

// A tree takes about 1 KiB for each node. The API server would not store an object that is nearly this large.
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
    this.outline = this.naming(() => outlineOf(text));
  }

  /** The syntax tree of one object. */
  syntaxAt(extent: Extent): Syntax {
    if (this.lastParsed?.extent === extent) return this.lastParsed.syntax;
    const start = this.skipSpace(extent.start);
    if (extent.nodes > MOST_NODES)
      throw new FatalError(
        `${this.placeOf(start)}: this object is too large to change; it has over ${MOST_NODES} keys and values`,
      );
    const syntax = this.naming(() => syntaxOf(this.text, { start, end: extent.end }));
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
    let line = 1;
    for (let at = this.text.indexOf('\n'); at >= 0 && at < offset; at = this.text.indexOf('\n', at + 1))
      line++;
    return `${this.name}:${line}`;
  }

  /** New lines end as the file's first one does. */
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

  /** Adds the file and the line to a parser's error. */
  private naming<Result>(parse: () => Result): Result {
    try {
      return parse();
    } catch (error) {
      if (!(error instanceof UnreadableYaml)) throw error;
      throw new FatalError(`${this.placeOf(error.offset)}: ${error.message}`);
    }
  }
}
