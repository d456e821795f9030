import js from "@eslint/js";
import globals from "globals";

// The tests run in Node, and also hand functions to the browser.
export default [
  js.configs.recommended,
  { languageOptions: { globals: globals.browser } },
  { ignores: ["src/**"], languageOptions: { globals: globals.node } },
];
