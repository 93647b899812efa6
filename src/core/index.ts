// fields.ts and validation.ts are imported by name: they load Zod, which would slow the start of every CLI command.

export * from './config-format.js';
export * from './digest.js';
export * from './event-types.js';
export * from './failure.js';
export * from './ids.js';
export * from './json.js';
export * from './message.js';
export * from './phrases.js';
export * from './reasons.js';
export * from './spelling.js';
export * from './text.js';
export * from './tool-rules.js';
export * from './urls.js';
