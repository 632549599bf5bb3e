// Lets `status` and `explain` say what `check` knows about the StorageClasses that they show.
import { toJson } from '../../basics/text.ts';
import { Memo } from '../memo.ts';
import { classAuditor } from './check.ts';
import type { AuditFacts } from './audit-facts.ts';
import { type AuditFinding, type AuditResults, type FindingKey, findingsOf } from './findings.ts';
import { isSizedProvisioner } from './sizes.ts';

/** These findings make a published number differ from what the user expects, or mean that nothing looks at it. */
const ABOUT_NUMBERS: FindingKey[] = [
  'gate-not-enforcing',
  'gate-not-enforcing/declared',
  'size-not-enforced',
  'shared-segment',
  'invalid-annotation',
  'ineffective-setting',
  'duplicates',
  'overlapping-segments',
];

/** These findings say why a node has no object. Those about a driver need the CSINodes. */
export const ABOUT_MISSING_OBJECTS: FindingKey[] = [
  'no-registered-nodes',
  'no-class-matches-a-node',
  'class-matches-no-node',
  'no-objects',
  'no-objects/while-failing',
  'missing-objects',
  'missing-objects/while-failing',
  'nodes-without-keys',
  'nodes-without-labels',
  'no-objects/declared',
  'missing-objects/declared',
  'nodes-without-labels/declared',
  'no-size/tracked',
];

export class Diagnosis {
  private readonly results = new Memo<AuditResults>();
  private readonly sized = new Memo<boolean>();
  private auditor: ReturnType<typeof classAuditor> | undefined;
  private readonly driversOnNodes: ReadonlySet<string>;

  constructor(readonly facts: AuditFacts) {
    this.driversOnNodes = new Set(facts.registrations?.map(({ driver, node }) => `${driver} ${node}`));
  }

  /** Whether the StorageClass's driver is known not to be registered on the node. */
  isDriverAbsent(className: string, node: string): boolean {
    const driver = this.facts.cluster.classes.get(className)?.provisioner ?? '';
    if (this.isSized(driver)) return false;
    return this.facts.registrations !== undefined && !this.driversOnNodes.has(`${driver} ${node}`);
  }

  /** The findings of these kinds about one StorageClass. There are none if the user may not read enough. */
  find(className: string, keys: readonly FindingKey[]): AuditFinding[] {
    const { cluster, registrations } = this.facts;
    const storageClass = cluster.classes.get(className);
    if (!storageClass || !cluster.lists.drivers || !cluster.lists.objects) return [];
    const audit = (this.auditor ??= classAuditor(this.facts));
    const results = this.results.get(className, () => audit(storageClass));
    const knowsNodes = registrations !== undefined || this.isSized(storageClass.provisioner);
    const knowable = keys.filter((key) => knowsNodes || !ABOUT_MISSING_OBJECTS.includes(key));
    return findingsOf(storageClass.provisioner, results, knowable);
  }

  /** Returns the findings to show beside an answer. The StorageClasses in `lackingRoom` also get those that say why. */
  toShow(
    classNames: Iterable<string>,
    lackingRoom: ReadonlySet<string>,
    more: FindingKey[] = [],
  ): AuditFinding[] {
    const whyLacking: FindingKey[] = [...ABOUT_MISSING_OBJECTS, 'no-room/no-volumes'];
    const findings = [...classNames].flatMap((name) =>
      this.find(name, [...ABOUT_NUMBERS, ...more, ...(lackingRoom.has(name) ? whyLacking : [])]),
    );
    return [...new Map(findings.map((finding) => [toJson(finding), finding])).values()];
  }

  private isSized(provisioner: string): boolean {
    return this.sized.get(provisioner, () => isSizedProvisioner(provisioner, this.facts.cluster));
  }
}
