/** The suffixes of sizes, for 1024 bytes and each higher power of 1024. */
export const BINARY_SUFFIXES = ['Ki', 'Mi', 'Gi', 'Ti', 'Pi', 'Ei'];
