// Amounts in the order of their times, which answers in constant time what the ledger would otherwise have to sort and
// add up for each change. It is a treap: a search tree that random ranks keep balanced.

interface Point {
  readonly at: number;
  readonly bytes: bigint;
}

interface Tree extends Point {
  readonly rank: number;
  later: Tree | undefined;
  earlier: Tree | undefined;
  total: bigint;
  largestTail: bigint;
}

export class Timeline {
  private root: Tree | undefined;

  /** The largest sum of the amounts after any one moment. It is never negative. */
  get largestTail(): bigint {
    return this.root?.largestTail ?? 0n;
  }

  /** The latest amount. Of those with the same time, it is the largest. */
  get latest(): bigint | undefined {
    let tree = this.root;
    while (tree?.later) tree = tree.later;
    return tree?.bytes;
  }

  add(point: Point): void {
    this.root = withPoint(this.root, point);
  }

  delete(point: Point): void {
    this.root = withoutPoint(this.root, point);
  }
}

function withPoint(tree: Tree | undefined, point: Point): Tree {
  if (!tree) {
    const { at, bytes } = point;
    const rank = Math.random();
    return summed({ at, bytes, rank, later: undefined, earlier: undefined, total: 0n, largestTail: 0n });
  }
  const isLater = compare(point, tree) > 0;
  const [side, otherSide] = isLater ? (['later', 'earlier'] as const) : (['earlier', 'later'] as const);
  const child = (tree[side] = withPoint(tree[side], point));
  if (child.rank <= tree.rank) return summed(tree);
  tree[side] = child[otherSide];
  child[otherSide] = summed(tree);
  return summed(child);
}

function withoutPoint(tree: Tree | undefined, point: Point): Tree | undefined {
  if (!tree) return undefined;
  const order = compare(point, tree);
  if (order === 0) return joined(tree.later, tree.earlier);
  const side = order > 0 ? 'later' : 'earlier';
  tree[side] = withoutPoint(tree[side], point);
  return summed(tree);
}

function joined(later: Tree | undefined, earlier: Tree | undefined): Tree | undefined {
  if (!later || !earlier) return later ?? earlier;
  if (later.rank > earlier.rank) {
    later.earlier = joined(later.earlier, earlier);
    return summed(later);
  }
  earlier.later = joined(later, earlier.later);
  return summed(earlier);
}

function summed(tree: Tree): Tree {
  const { later, earlier, bytes } = tree;
  const fromHere = later ? later.total + bytes : bytes;
  const [short, long] = [later?.largestTail ?? 0n, earlier ? fromHere + earlier.largestTail : fromHere];
  tree.total = earlier ? fromHere + earlier.total : fromHere;
  tree.largestTail = short > long ? short : long;
  return tree;
}

function compare(a: Point, b: Point): number {
  if (a.at !== b.at) return a.at > b.at ? 1 : -1;
  return a.bytes === b.bytes ? 0 : a.bytes > b.bytes ? 1 : -1;
}
