// The tests' own client of an API server. It shares no code with the program.
import http from 'node:http';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import { KINDS, pathOf } from './kinds.js';

/** @typedef {{ server: string, ca?: string, token?: string }} Access A real server needs all three. */
/** @typedef {{ name: string, namespace?: string, uid: string, annotations?: Record<string, string> }} Metadata */
/** @typedef {{ apiVersion: string, kind: string, metadata: Metadata, spec?: { nodeName?: string } }} Stored */

export class Client {
  /**
   * @param {Access} access
   * @param {string} [namespace] The default for namespaced kinds.
   */
  constructor(access, namespace) {
    this.access = access;
    this.namespace = namespace;
    this.protocol = access.server.startsWith('https') ? https : http;
    // The timeout closes only idle connections, and before the server does, which could meet a new request on its way.
    this.agent = new this.protocol.Agent({ keepAlive: true, timeout: 30_000, ca: access.ca });
  }

  /**
   * Resolves with the response, unread.
   * @returns {Promise<import('node:http').IncomingMessage>}
   */
  open(method, path, headers, body) {
    const authorization = this.access.token && { authorization: `Bearer ${this.access.token}` };
    const length = body && { 'content-length': Buffer.byteLength(body) };
    return new Promise((resolve, reject) => {
      const options = { method, agent: this.agent, headers: { ...headers, ...authorization, ...length } };
      this.protocol
        .request(this.access.server + path, options, resolve)
        .on('error', reject)
        .end(body);
    });
  }

  async request(method, path, body) {
    const headers = {
      'content-type': method === 'PATCH' ? 'application/merge-patch+json' : 'application/json',
    };
    const response = await this.open(method, path, headers, body && JSON.stringify(body));
    const answer = await text(response);
    if (response.statusCode < 300) return answer.startsWith('{') ? JSON.parse(answer) : answer;
    throw Object.assign(new Error(`${method} ${path}: ${answer}`), { status: response.statusCode });
  }

  /** @returns {Promise<Stored>} */
  create(kind, object) {
    const path = pathOf(kind, { namespace: object.metadata.namespace ?? this.namespace });
    return this.request('POST', path, { apiVersion: KINDS[kind].apiVersion, kind, ...object });
  }

  /** @returns {Promise<Stored>} */
  get(kind, name) {
    return this.request('GET', this.#path(kind, name));
  }

  async exists(kind, name) {
    return this.get(kind, name).then(
      () => true,
      (error) => (error.status === 404 ? false : Promise.reject(error)),
    );
  }

  /** @returns {Promise<Stored[]>} */
  async list(kind) {
    return (await this.request('GET', this.#path(kind))).items;
  }

  patch(kind, name, patch) {
    return this.request('PATCH', this.#path(kind, name), patch);
  }

  delete(kind, name, options) {
    return this.request('DELETE', this.#path(kind, name), options);
  }

  close() {
    this.agent.destroy();
  }

  #path(kind, name) {
    return pathOf(kind, { namespace: this.namespace, name });
  }
}

/** `cluster` and `user` are as in a kubeconfig. JSON is valid YAML. */
export function kubeconfigOf(cluster, user, namespace) {
  return {
    apiVersion: 'v1',
    kind: 'Config',
    'current-context': 'test',
    contexts: [{ name: 'test', context: { cluster: 'test', user: 'test', namespace } }],
    clusters: [{ name: 'test', cluster }],
    users: [{ name: 'test', user }],
  };
}

/**
 * A kubeconfig that goes straight to the server.
 * @param {Access} access
 */
export function directKubeconfig({ server, ca, token }, namespace) {
  return kubeconfigOf({ server, 'certificate-authority-data': ca && btoa(ca) }, { token }, namespace);
}
