// What route handlers share.

export * from './bodies.js';
export * from './body-memory.js';
export * from './body-reader.js';
export * from './deadlines.js';
export * from './headers.js';
export * from './input.js';
export * from './rate-limits.js';
export * from './request-id.js';
