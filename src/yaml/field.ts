// A `Field` is one place in a manifest, whether or not a value is there. It reads the value as Kubernetes would, and
// can find its position in the file.
import { isAlias, isCollection, isMap, isNode, isScalar, isSeq } from 'yaml';
import { FatalError } from '../basics/errors.ts';
import { isRecord } from '../basics/text.ts';
import type { Extent, Range } from './outline.ts';
import type { Source } from './source.ts';
import type { Syntax } from './syntax.ts';

/** Where a value is written, and in which style. */
export interface Layout extends Range {
  /** Whether it is written in flow style, with brackets or braces. */
  isFlow: boolean;
  /** If the value is a list, the range of its last item. */
  lastItem: Range | undefined;
}

export class Field {
  /** The value, or undefined if it is null or missing. It must not be changed, because aliases share it. */
  readonly data: unknown;

  constructor(
    readonly source: Source,
    data: unknown,
    readonly parent?: Field,
    /** Its key or index in the parent. */
    readonly key?: string | number,
  ) {
    this.data = data ?? undefined;
  }

  get(...path: string[]): Field {
    return path.reduce<Field>((field, key) => {
      const { source, data } = field;
      return new Field(source, isRecord(data) ? data[key] : undefined, field, key);
    }, this);
  }

  get items(): Field[] {
    const { source, data } = this;
    return Array.isArray(data) ? data.map((item, index) => new Field(source, item, this, index)) : [];
  }

  /**
   * Returns any scalar but null as a string. An empty string becomes undefined, because Kubernetes treats it as unset.
   */
  get text(): string | undefined {
    if (typeof this.data !== 'string') return (this.number ?? this.boolean)?.toString();
    return this.data === '' ? undefined : this.data;
  }

  get number(): number | undefined {
    return typeof this.data === 'number' ? this.data : undefined;
  }

  get boolean(): boolean | undefined {
    return typeof this.data === 'boolean' ? this.data : undefined;
  }

  /** Whether a YAML anchor shares its text with another place, so that changing one would change both. */
  get isShared(): boolean {
    if (this.parent?.isShared) return true;
    if (!this.source.outline.reused.has(this.data)) return false;
    if (typeof this.data === 'object') return true;
    // Two scalars may be equal by chance, so the syntax tree has to decide.
    const { node } = this.syntax ?? {};
    return isAlias(node) || (isScalar(node) && node.anchor !== undefined);
  }

  get layout(): Layout | undefined {
    const { source, extent } = this;
    // A list of objects may be the whole input, so it gets no syntax tree.
    if (extent?.lastItem) {
      let start = source.skipSpace(extent.start);
      // An anchor or a tag may come first.
      while (/[&!]/.test(source.text.charAt(start)))
        start = source.skipSpace(start + source.text.slice(start).search(/\s/));
      return { start, end: extent.end, isFlow: source.text[start] === '[', lastItem: extent.lastItem };
    }
    const { node, offset = 0 } = this.syntax ?? {};
    const rangeOf = (part: unknown): Range | undefined =>
      isNode(part) && part.range ? { start: offset + part.range[0], end: offset + part.range[1] } : undefined;
    const range = rangeOf(node);
    const lastItem = isSeq(node) ? rangeOf(node.items.at(-1)) : undefined;
    return range && { ...range, isFlow: isCollection(node) && node.flow === true, lastItem };
  }

  /** The offset at which it begins. For a Kubernetes object, this needs no syntax tree. */
  get start(): number | undefined {
    return this.extent ? this.source.skipSpace(this.extent.start) : this.layout?.start;
  }

  /** The file and the line. */
  get place(): string {
    const { start } = this;
    return start === undefined ? (this.parent?.place ?? this.source.name) : this.source.placeOf(start);
  }

  refuse(problem: string): never {
    throw new FatalError(`${this.place}: ${problem}`);
  }

  private get extent(): Extent | undefined {
    return this.source.outline.extents.get(this.data);
  }

  /** Finds its node in the syntax tree of the nearest enclosing object. If a key is repeated, the last one wins. */
  private get syntax(): Syntax | undefined {
    const { extent, key } = this;
    if (extent && !extent.lastItem) return this.source.syntaxAt(extent);
    const around = this.parent?.syntax;
    if (isSeq(around?.node)) return { ...around, node: around.node.get(key, true) };
    if (!isMap(around?.node)) return undefined;
    const pair = around.node.items.findLast((each) => isScalar(each.key) && each.key.value === key);
    return { ...around, node: pair?.value };
  }
}
