// ValidatingAdmissionPolicies that confine the gate's ServiceAccount to what the gate writes. RBAC alone cannot, because it
// grants a whole object, and cannot limit a create to a name. `scripts/chart-policies.js` copies them into the chart.
import { GATE_CONDITION, GATE_NAME } from '../storage/gate-marks.ts';

/** The policies read these as variables, so that all their other text is the same for every installation. */
export interface Confinement {
  /** Whether the gate makes its own certificate. */
  writesCaBundle: boolean;
  /** It is undefined if the gate orders no nodes. */
  placeholderImage: string | undefined;
}

interface Policy {
  name: string;
  /** Each has an API group, a resource and an operation. */
  requests: [string, string, string][];
  variables?: Record<string, string>;
  /** From the message of a refusal to the conditions that must all hold. */
  rules: Record<string, string[]>;
}

const ADMISSION = 'admissionregistration.k8s.io';
// Any namespace matches, so the gate stays confined if kustomize moves it.
const IS_GATE = `request.userInfo.username.matches('^system:serviceaccount:[^:]+:${GATE_NAME}$')`;

const list = (texts: readonly string[]): string => `[${texts.map((text) => `'${text}'`).join(', ')}]`;

// The conditions name what is allowed, so they also cover the fields that Kubernetes adds later.
const hasOnly = (path: string, keys: string[]): string => `${path}.all(k, k in ${list(keys)})`;

/** `isFree` says of the key `k` whether it may differ between the two objects. */
function sameExcept(path: string, isFree: string | string[]): string[] {
  const [now, before] = [`variables.now${path}`, `variables.before${path}`];
  const free = typeof isFree === 'string' ? isFree : `k in ${list(isFree)}`;
  return [
    `${now}.all(k, ${free} || k in ${before} && ${now}[k] == ${before}[k])`,
    `${before}.all(k, ${free} || k in ${now})`,
  ];
}

// Without `dyn`, the type checker would warn that an object is not a map.
const UPDATE = { now: 'dyn(object)', before: 'dyn(oldObject)' };

function onlyAnnotations(prefix: string): Policy['rules'] {
  return {
    [`The gate may change no metadata but the annotations ${prefix}*.`]: [
      // The API server sets the last two.
      ...sameExcept('.metadata', ['annotations', 'generation', 'managedFields']),
      ...sameExcept('.metadata.?annotations.orValue({})', `k.startsWith('${prefix}')`),
    ],
  };
}

function ofWebhook({ writesCaBundle }: Confinement): Policy {
  const conditionsOf = (object: string): string => `${object}.webhooks[0].?matchConditions.orValue([])`;
  const isOwn = `c.name == '${GATE_CONDITION}'`;
  return {
    name: 'webhook',
    requests: [[ADMISSION, 'validatingwebhookconfigurations', 'UPDATE']],
    variables: { ...UPDATE, writesCaBundle: String(writesCaBundle) },
    rules: {
      ...onlyAnnotations('csi-capacity/gate-'),
      'The gate may write only its own match condition to its webhook, and caBundle for a certificate of its own.':
        [
          'size(object.webhooks) == size(oldObject.webhooks)',
          '(size(object.webhooks) == 1 || object.webhooks == oldObject.webhooks)',
          ...sameExcept('.webhooks[0]', ['clientConfig', 'matchConditions']),
          `${conditionsOf('object')}.filter(c, !(${isOwn})) == ${conditionsOf('oldObject')}.filter(c, !(${isOwn}))`,
          `size(${conditionsOf('object')}) >= size(${conditionsOf('oldObject')})`,
          ...sameExcept('.webhooks[0].clientConfig', "k == 'caBundle' && variables.writesCaBundle"),
        ],
    },
  };
}

const OF_POD_STATUS: Policy = {
  name: 'pod-status',
  requests: [['', 'pods/status', 'UPDATE']],
  variables: UPDATE,
  rules: {
    ...onlyAnnotations('csi-capacity/'),
    "The gate may change nothing of a pod's status but nominatedNodeName.": sameExcept('.status', [
      'nominatedNodeName',
    ]),
  },
};

const OF_NAMES: Policy = {
  name: 'names',
  requests: [
    ['coordination.k8s.io', 'leases', 'CREATE'],
    ['', 'configmaps', 'CREATE'],
  ],
  rules: {
    [`The gate may only create a Lease or a ConfigMap named ${GATE_NAME}.`]: [
      `object.metadata.name == '${GATE_NAME}'`,
    ],
  },
};

// These include what the API server's own defaults and admission plugins add.
// prettier-ignore
const PLACEHOLDER_FIELDS = {
  pod: [
    'activeDeadlineSeconds', 'affinity', 'automountServiceAccountToken', 'containers', 'dnsPolicy', 'enableServiceLinks',
    'imagePullSecrets', 'nodeSelector', 'preemptionPolicy', 'priority', 'priorityClassName', 'restartPolicy', 'schedulerName',
    'securityContext', 'serviceAccount', 'serviceAccountName', 'terminationGracePeriodSeconds', 'tolerations',
  ],
  container: [
    'args', 'image', 'imagePullPolicy', 'name', 'resources', 'securityContext', 'terminationMessagePath', 'terminationMessagePolicy',
  ],
  security: [
    'allowPrivilegeEscalation', 'capabilities', 'readOnlyRootFilesystem', 'runAsNonRoot', 'runAsUser', 'seccompProfile',
  ],
};

const isPlaceholder = (pod: string): string[] => [
  `${pod}.metadata.name.startsWith('csi-capacity-placeholder-')`,
  `${pod}.metadata.?labels['csi-capacity'].orValue('') == 'placeholder'`,
];

function ofPlaceholders(image: string): Policy {
  const [container, security] = ['variables.container', 'variables.container.securityContext'];
  return {
    name: 'placeholders',
    requests: [['', 'pods', 'CREATE']],
    variables: { container: 'dyn(object.spec.containers[0])', placeholderImage: JSON.stringify(image) },
    rules: {
      'The gate may create no pods but placeholders.': isPlaceholder('object'),
      'A placeholder has one container, and no volume, token or access to its node.': [
        hasOnly('dyn(object.spec)', PLACEHOLDER_FIELDS.pod),
        'size(object.spec.containers) == 1',
        '!object.spec.?automountServiceAccountToken.orValue(true)',
        "object.spec.?serviceAccountName.orValue('default') == 'default'",
      ],
      'A placeholder runs only the image that the gate was installed with, and has no other command or environment.':
        [
          hasOnly(container, PLACEHOLDER_FIELDS.container),
          `${container}.image == variables.placeholderImage`,
          `${container}.args in [['--version'], ['gate', 'placeholder']]`,
        ],
      'A placeholder has no privileges.': [
        hasOnly(security, PLACEHOLDER_FIELDS.security),
        `${security}.runAsNonRoot && ${security}.readOnlyRootFilesystem && !${security}.allowPrivilegeEscalation`,
        `${security}.capabilities.drop == ['ALL'] && !has(${security}.capabilities.add)`,
        `${security}.seccompProfile.type == 'RuntimeDefault'`,
      ],
      'A placeholder above priority 0 must not preempt.': [
        "object.spec.?priority.orValue(0) <= 0 || object.spec.preemptionPolicy == 'Never'",
      ],
    },
  };
}

const OF_DELETIONS: Policy = {
  name: 'deletions',
  requests: [['', 'pods', 'DELETE']],
  rules: { 'The gate may delete no pods but placeholders.': isPlaceholder('oldObject') },
};

const OF_PRIORITY_CLASSES: Policy = {
  name: 'priority-classes',
  requests: [['scheduling.k8s.io', 'priorityclasses', 'CREATE']],
  rules: {
    'The gate may only create PriorityClasses for its placeholders, which preempt no pod.': [
      "object.metadata.name.startsWith('csi-capacity-priority-')",
      "object.preemptionPolicy == 'Never'",
      '!object.?globalDefault.orValue(false)',
    ],
  },
};

export function admissionPolicies(confinement: Confinement, labels: object): object[] {
  const { placeholderImage } = confinement;
  const ofOrders =
    placeholderImage === undefined
      ? []
      : [ofPlaceholders(placeholderImage), OF_DELETIONS, OF_PRIORITY_CLASSES];
  return [ofWebhook(confinement), OF_POD_STATUS, OF_NAMES, ...ofOrders].flatMap((policy) => {
    const metadata = { name: `${GATE_NAME}-${policy.name}`, labels };
    const apiVersion = `${ADMISSION}/v1`;
    const binding = { policyName: metadata.name, validationActions: ['Deny'] };
    return [
      { apiVersion, kind: 'ValidatingAdmissionPolicy', metadata, spec: specOf(policy) },
      { apiVersion, kind: 'ValidatingAdmissionPolicyBinding', metadata, spec: binding },
    ];
  });
}

function specOf({ requests, variables, rules }: Policy): object {
  const resourceRules = requests.map(([group, resource, operation]) => ({
    apiGroups: [group],
    apiVersions: ['*'],
    resources: [resource],
    operations: [operation],
  }));
  return {
    failurePolicy: 'Fail',
    matchConstraints: { resourceRules },
    matchConditions: [{ name: 'is-the-gate', expression: IS_GATE }],
    ...(variables && {
      variables: Object.entries(variables).map(([name, expression]) => ({ name, expression })),
    }),
    validations: Object.entries(rules).map(([message, conditions]) => ({
      expression: conditions.join(' &&\n'),
      message,
      reason: 'Forbidden',
    })),
  };
}
