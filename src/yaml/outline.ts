// Reads a whole file into plain values, in one quick pass, and notes where each Kubernetes object is written.
// A syntax tree would take ten times the time and memory, so only the objects that change get one (see syntax.ts).
import { loadAll, type State, YAMLException } from 'js-yaml';
import { isRecord } from '../basics/text.ts';
import { MOST_MIB } from './input.ts';
import { applyMerges, isMergeKey, KUBERNETES_SCHEMA } from './schema.ts';

export interface Range {
  start: number;
  end: number;
}

/** Where an object or a list of objects is written. The range may include white space and comments at both ends. */
export interface Extent extends Range {
  /** About how many keys and values it holds. */
  nodes: number;
  /** If the value is a list, the range of its last item. */
  lastItem: Range | undefined;
}

export interface Outline {
  documents: unknown[];
  /** It has an entry for each document that is a mapping, for each value with a `kind`, and for each list whose last item has one. */
  extents: Map<unknown, Extent>;
  /** The values that an alias or a `<<` uses in a second place. */
  reused: Set<unknown>;
}

export class UnreadableYaml extends Error {
  constructor(
    message: string,
    readonly offset: number,
  ) {
    super(message);
  }
}

// The default of 100 is too little for some CRDs, and much more would overflow the stack.
const OPTIONS = { schema: KUBERNETES_SCHEMA, json: true, maxDepth: 1000 };

export function outlineOf(text: string): Outline {
  const listener = new Listener(text);
  try {
    const documents = loadAll(text, null, {
      ...OPTIONS,
      listener: (event, state) => (event === 'open' ? listener.open(state) : listener.close(state)),
    });
    return { documents, extents: listener.extents, reused: listener.reused };
  } catch (error) {
    if (!(error instanceof YAMLException)) throw error;
    const reason = error.reason.replace(/^unidentified alias "(.*)"$/, '*$1 refers to no anchor');
    throw new UnreadableYaml(`broken YAML: ${reason}`, Math.min(error.mark.position, text.trimEnd().length));
  }
}

/** What is known when the parser enters a node. */
interface Opening {
  start: number;
  nodesBefore: number;
  aliasedBefore: number;
  hasMergeKey: boolean;
}

/** Is called as js-yaml enters and leaves each node. */
class Listener {
  readonly extents = new Map<unknown, Extent>();
  readonly reused = new Set<unknown>();
  private readonly openings: Opening[] = [];
  /** The length of each collection with an anchor, with its own aliases written out. */
  private readonly anchoredLengths = new Map<unknown, number>();
  private readonly lastClosed: Range & { value: unknown } = { start: 0, end: 0, value: undefined };
  private nodes = 0;
  /** How much longer the text would be so far, if its aliases were written out. */
  private aliased = 0;

  constructor(private readonly text: string) {}

  open({ position }: State): void {
    this.openings.push({
      start: position,
      nodesBefore: this.nodes++,
      aliasedBefore: this.aliased,
      hasMergeKey: false,
    });
  }

  close(state: State & { anchor?: string | null }): void {
    const opening = this.openings.pop();
    if (!opening) return;
    const { start, nodesBefore, aliasedBefore, hasMergeKey } = opening;
    const { position: end, kind, anchor } = state;
    const value: unknown = state.result;
    const nodes = this.nodes - nodesBefore;

    if (kind === 'scalar') {
      const parent = this.openings.at(-1);
      if (parent && isMergeKey(value)) parent.hasMergeKey = true;
    } else if (kind === 'mapping' || kind === 'sequence') {
      if (hasMergeKey && isRecord(value)) for (const each of applyMerges(value)) this.reused.add(each);
      if (anchor) this.anchoredLengths.set(value, end - start + this.aliased - aliasedBefore);
      // The parser closes a collection in brackets twice, if it first took it for a key.
      if (value !== this.lastClosed.value) this.noteExtent(value, start, end, nodes);
    } else if (value !== null && nodes === 1) {
      this.noteAlias(value, start);
    }
    this.lastClosed.start = start;
    this.lastClosed.end = end;
    this.lastClosed.value = value;
  }

  private noteExtent(value: unknown, start: number, end: number, nodes: number): void {
    const isList = Array.isArray(value);
    const object: unknown = isList ? value.at(-1) : value;
    const isDocument = !isList && this.openings.length === 0;
    if (!isDocument && (!isRecord(object) || typeof object.kind !== 'string')) return;
    const lastItem = isList ? { start: this.lastClosed.start, end: this.lastClosed.end } : undefined;
    this.extents.set(value, { start, end, nodes, lastItem });
  }

  /** Counts what an alias stands for towards the size limit. It costs nothing here, but later code follows it. */
  private noteAlias(value: unknown, start: number): void {
    const length =
      typeof value === 'object'
        ? this.anchoredLengths.get(value)
        : typeof value === 'string'
          ? value.length
          : 1;
    this.reused.add(value);
    this.aliased += length ?? Infinity;
    if (this.aliased <= MOST_MIB * 2 ** 20) return;
    const problem =
      length === undefined
        ? 'broken YAML: this alias is inside its own anchor'
        : `the aliases up to here stand for over ${MOST_MIB} MiB; give only the manifests that matter`;
    throw new UnreadableYaml(problem, this.text.indexOf('*', start));
  }
}
