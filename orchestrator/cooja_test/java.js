// What scripts use of Java: methods of its strings, and its random numbers.
(function () {
  "use strict";

  const { replace } = String.prototype;
  const methods = {
    contains(part) { return this.includes(part); },
    equals(other) { return this === other; },
    equalsIgnoreCase(other) { return this.toLowerCase() === other?.toLowerCase(); },
    isEmpty() { return this === ""; },
    matches(pattern) { return new RegExp(`^(?:${pattern})$`).test(this); },
    replaceFirst(pattern, by) { return replace.call(this, new RegExp(pattern), by); },
    replaceAll(pattern, by) { return replace.call(this, new RegExp(pattern, "g"), by); },
  };
  for (const [name, value] of Object.entries(methods)) {
    Object.defineProperty(String.prototype, name, { value, writable: true, configurable: true });
  }

  const MULTIPLIER = 0x5deece66dn;

  // The generator that the documentation of java.util.Random specifies.
  return function random(seed) {
    let state;

    function next(bits) {
      state = BigInt.asUintN(48, state * MULTIPLIER + 11n);
      return Number(state >> BigInt(48 - bits));
    }

    function below(bound) {
      if (!(bound > 0)) throw new RangeError("the bound of nextInt must be positive");
      if ((bound & -bound) === bound) return Math.floor(next(31) / 2 ** 31 * bound);
      for (;;) {
        const bits = next(31), value = bits % bound;
        if (bits - value + bound - 1 < 2 ** 31) return value;
      }
    }

    const generator = {
      setSeed(value) { state = BigInt.asUintN(48, BigInt(value) ^ MULTIPLIER); },
      nextInt: (bound) => (bound === undefined ? next(32) | 0 : below(bound | 0)),
      nextBoolean: () => next(1) === 1,
      nextFloat: () => next(24) / 2 ** 24,
      nextDouble: () => (next(26) * 2 ** 27 + next(27)) / 2 ** 53,
    };
    generator.setSeed(seed);
    return generator;
  };
})()
