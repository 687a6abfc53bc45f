import { expect, it, onTestFinished } from 'vitest';
import { BpfObject } from '../../control/bpf/object.js';
import { OperatorError } from '../../control/errors.js';
import { builtFile } from '../../lab/index.js';

it("brings a verifier's refusal to the caller, with its log and the source line", () => {
  const object = BpfObject.open(builtFile('test/bpf/support/unsafe.bpf.o'));
  onTestFinished(() => object.close());
  let refusal;
  try {
    object.load();
  } catch (error) {
    refusal = error;
  }
  expect(refusal).toBeInstanceOf(OperatorError);
  expect(String(refusal)).toMatch(/the kernel refused[^]*ctx->data[^]*invalid access to packet/);
});
