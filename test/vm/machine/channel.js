// Vitest's messages as lines of text. This is JavaScript because the guest runs it as it is.
import { Buffer } from 'node:buffer';
import { deserialize, serialize } from 'node:v8';

export const encode = (message) => `${serialize(message).toString('base64')}\n`;
export const decode = (line) => deserialize(Buffer.from(line, 'base64'));
