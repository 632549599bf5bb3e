// A place in a manifest, which may be empty. It reads as Kubernetes would, and can find out where it is in the file.
import { isAlias, isCollection, isMap, isNode, isScalar, isSeq } from 'yaml';
import { FatalError } from '../../basics/errors.ts';
import { isRecord } from '../../basics/text.ts';
import type { Extent, Range } from './outline.ts';
import type { Source } from './source.ts';
import type { Syntax } from './syntax.ts';

/** How a value is written. */
export interface Layout extends Range {
  /** Whether it is in brackets. */
  isFlow: boolean;
  /** Of a list. */
  lastItem: Range | undefined;
}

export class Field {
  /** Undefined also for null. It must not be changed, as aliases share it. */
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

  /** Any scalar but null. An empty one is undefined, as it is unset to Kubernetes. */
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

  /** Whether its text serves another place too, through an anchor. */
  get isShared(): boolean {
    if (this.parent?.isShared) return true;
    if (!this.source.outline.reused.has(this.data)) return false;
    if (typeof this.data === 'object') return true;
    // Two scalars may be equal by chance.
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

  /** Where it begins. An object knows that without a syntax tree. */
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

  /** Its node in the tree of the nearest object around it. The last of duplicate keys wins. */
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
