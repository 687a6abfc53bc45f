import js from '@eslint/js';
import tseslint from 'typescript-eslint';
import noImportCycle from './scripts/no-import-cycle.js';

/** Imports run one way: cli → api → control, and cli → lab → host. All may use ffi, and lab libbpf. */
const forbiddenImports = {
  ffi: ['api', 'cli', 'control', 'host', 'lab', 'bench'],
  control: ['api', 'cli', 'host', 'lab', 'bench'],
  api: ['cli', 'host', 'lab', 'bench', 'control/bpf'],
  host: ['api', 'cli', 'control', 'lab', 'bench'],
  lab: ['api', 'cli', 'control(?!/bpf/)', 'bench', 'test'],
  bench: ['test'],
  test: ['bench'],
};

export default tseslint.config(
  { ignores: ['dist', 'build'] },
  js.configs.recommended,
  tseslint.configs.strict,
  {
    files: ['**/*.ts'],
    ignores: ['test/**', '*.config.ts'],
    extends: [tseslint.configs.recommendedTypeCheckedOnly],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
    },
  },
  {
    files: ['**/*.ts'],
    plugins: { local: { rules: { 'no-import-cycle': noImportCycle } } },
    rules: { 'local/no-import-cycle': 'error' },
  },
  {
    // A plan is a pure function of its arguments.
    files: ['control/kernel/plan/**', 'control/kernel/compat/plan-*'],
    rules: {
      '@typescript-eslint/no-restricted-imports': [
        'error',
        {
          patterns: [
            { regex: '^node:(fs|os|child_process)|/execute/|/bpf/', allowTypeImports: true },
            { regex: '/sys/', importNamePattern: '^(read|run|batch|ask|delete)' },
          ],
        },
      ],
    },
  },
  { files: ['test/**'], rules: { '@typescript-eslint/no-non-null-assertion': 'off' } },
  Object.entries(forbiddenImports).map(([layer, others]) => ({
    files: [`${layer}/**`],
    rules: {
      'no-restricted-imports': [
        'error',
        { patterns: [{ regex: `^(\\.\\./)+(${others.join('|')})/` }] },
      ],
    },
  })),
);
