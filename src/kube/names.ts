// Checks names and labels by the rules of the API server.

const DNS_LABEL = /^[a-z0-9]([-a-z0-9]*[a-z0-9])?$/;
const LABEL_TEXT = /^[A-Za-z0-9]([-\w.]{0,61}[A-Za-z0-9])?$/;

export function isNamespaceName(text: string): boolean {
  return text.length <= 63 && DNS_LABEL.test(text);
}

export function isObjectName(text: string): boolean {
  return text.length <= 253 && text.split('.').every((part) => DNS_LABEL.test(part));
}

export function isLabel(key: string, value: string): boolean {
  const slash = key.indexOf('/');
  const hasValidPrefix = slash < 0 || isObjectName(key.slice(0, slash));
  return hasValidPrefix && LABEL_TEXT.test(key.slice(slash + 1)) && (value === '' || LABEL_TEXT.test(value));
}

/** Keeps the letters, in lower case, and the digits. Each run of other characters between them becomes one dash. */
export function slug(text: string): string {
  return text
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, '-')
    .replace(/^-|-$/g, '');
}
