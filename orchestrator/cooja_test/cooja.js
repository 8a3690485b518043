// The names that Cooja gives a script. `script.py` calls this function to run one.
(function (script, random, settingsJson) {
  "use strict";

  const { parse, stringify } = JSON;
  const settings = parse(settingsJson);
  const seed = Number.isSafeInteger(+settings.seed) ? +settings.seed : BigInt(settings.seed);
  const ENDED = Symbol("the test has ended"); // thrown, to leave the script

  // ---- Python ----

  // The first advances the simulation, and the second does all else. After the end, both give null.
  const { $nextLine: nextLine, $request: request } = globalThis;
  delete globalThis.$nextLine;
  delete globalThis.$request;

  function call(name, ...values) {
    if (request(stringify([name, ...values])) === null) throw ENDED;
  }

  const here = () => new Error().stack;
  const fail = (reason) => call("end", "failure", reason, here());
  const lack = (what) => call("end", "error", `${what} is not supported`, here());

  // An object that names whatever a script asks of it in vain.
  function offering(name, members) {
    return new Proxy(members, {
      get: (_, key) =>
        key in members || typeof key === "symbol" || key === "toJSON"
          ? members[key]
          : lack(`${name}.${key}`),
    });
  }

  // Cooja adds motes, removes them and writes to them only when the script next waits.
  let deferred = [];

  function defer(action) {
    const stack = here();
    deferred.push(() => action(stack));
  }

  // ---- Motes ----

  const states = new Map(); // what we know of each mote, by the object that the script has
  const running = new Map(); // the motes by id, in the order in which they were added

  function stateOf(mote) {
    return states.get(mote) ?? fail(`${mote} is not a mote`);
  }

  function makeMote(type, state) {
    const coordinate = (axis) => (settings.mobile ? lack("reading a mobile mote's place") : state[axis]);
    const position = offering("getPosition()", {
      getXCoordinate: () => coordinate("x"),
      getYCoordinate: () => coordinate("y"),
      getZCoordinate: () => 0,
      getDistanceTo(other) {
        const there = states.has(other) ? other.getInterfaces().getPosition() : other;
        const [x, y] = [there.getXCoordinate(), there.getYCoordinate()];
        return Math.hypot(coordinate("x") - x, coordinate("y") - y);
      },
      setCoordinates(x, y, z = 0) {
        if (+z !== 0) lack("a height other than 0");
        [state.x, state.y] = [+x, +y];
        if (state.running) call("act", here(), "move", state.id, state.x, state.y);
      },
    });
    const moteID = offering("getMoteID()", {
      getMoteID: () => state.id,
      setMoteID(id) {
        if (state.added) lack("changing the id of a mote that has been added");
        state.id = +id;
      },
    });
    const later = (action, ...values) =>
      defer((stack) => state.running && call("act", stack, action, state.id, ...values));
    const serial = offering("getLog()", { writeString: (text) => later("write", String(text)) });
    const button = offering("getButton()", { clickButton: () => later("press") });
    const interfaces = offering("getInterfaces()", {
      getPosition: () => position,
      getMoteID: () => moteID,
      getLog: () => serial,
      getSerialPort: () => serial,
      getButton: () => button,
    });
    const mote = offering("mote", {
      getID: () => state.id,
      getType: () => type,
      getSimulation: () => sim,
      getInterfaces: () => interfaces,
      equals: (other) => other === mote,
      toString: () => `Contiki ${state.id}`,
    });
    states.set(mote, state);
    return mote;
  }

  function start(mote) {
    const state = states.get(mote);
    state.added = state.running = true;
    running.set(state.id, mote);
  }

  const types = new Map(
    settings.types.map((firmware) => {
      const type = offering("getType()", {
        generateMote: () => makeMote(type, { firmware, id: 0, x: 0, y: 0 }),
      });
      return [firmware, type];
    }),
  );

  const sim = offering("sim", {
    getMotes: () => [...running.values()],
    getMotesCount: () => running.size,
    getMote: (index) => [...running.values()][index] ?? fail(`there is no mote at index ${index}`),
    getMoteWithID: (id) => running.get(+id) ?? null,
    getMoteTypes: () => [...types.values()],
    getRandomSeed: () => seed,
    getSimulationTime: () => now,
    getSimulationTimeMillis: () => Math.floor(now / 1000),
    setSpeedLimit() {}, // it changes no result
    addMote(mote) {
      const state = stateOf(mote);
      if (state.added) lack("adding the same mote again");
      defer((stack) => {
        call("act", stack, "add", state.id, state.firmware, state.x, state.y);
        start(mote);
      });
    },
    removeMote(mote) {
      const state = stateOf(mote);
      defer((stack) => {
        if (!state.running) return;
        call("act", stack, "kill", state.id);
        state.running = false;
        running.delete(state.id);
      });
    },
  });

  // ---- Time ----

  let now = 0;
  let atTimeout;
  const messages = []; // those of GENERATE_MSG, the next one last

  function generateMsg(mote, delayMs, text) {
    if (!(delayMs >= 0)) fail(`a message cannot be generated in ${delayMs} ms`);
    stateOf(mote);
    const time = now + Math.trunc(delayMs) * 1000;
    let [low, high] = [0, messages.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (messages[middle].time > time) low = middle + 1;
      else high = middle;
    }
    messages.splice(low, 0, { time, mote, text: String(text) });
  }

  function deliver(time, mote, id, text) {
    globalThis.time = now = time;
    globalThis.mote = node.mote = mote;
    globalThis.id = node.id = id;
    globalThis.msg = node.lastMsg = text;
  }

  function YIELD() {
    if (deferred.length) {
      const actions = deferred;
      deferred = [];
      for (const action of actions) action();
    }
    const due = messages[messages.length - 1];
    const until = Math.min(due?.time ?? Infinity, settings.timeoutUs);
    const answer = nextLine(until);
    if (answer === null) throw ENDED;
    if (answer) {
      const [time, id, text] = parse(answer);
      deliver(time, running.get(id), id, text);
    } else if (until < settings.timeoutUs) {
      messages.pop();
      deliver(until, due.mote, due.mote.getID(), due.text);
    } else {
      now = until;
      call("time_out");
      atTimeout();
      globalThis.timeout_function?.();
      call("log", "TEST TIMEOUT\n");
      call("end", "failure", "the script timed out", "");
    }
  }

  // ---- The script's globals ----

  const noFiles = (name) => () => lack(`a script gets no files, so log.${name}`);
  const log = offering("log", {
    log: (text) => call("log", String(text)),
    testOK: () => call("end", "pass", "", ""),
    testFailed: () => fail("the script failed the test"),
    generateMessage: (delayMs, text) => generateMsg(globalThis.mote, delayMs, text),
    generateMsg,
    append: noFiles("append"),
    writeFile: noFiles("writeFile"),
  });
  const write = (mote, text) => stateOf(mote) && mote.getInterfaces().getLog().writeString(text);
  const node = { write: (text) => write(node.mote, text) };
  const shared = new Map();

  // Left without a seed, random numbers take theirs from the run's, so that a failure repeats.
  const own = random(seed);
  Math.random = own.nextDouble;
  function Random(given = own.nextInt()) {
    return offering("java.util.Random", random(typeof given === "bigint" ? given : Math.trunc(given)));
  }

  Object.assign(globalThis, {
    YIELD,
    GENERATE_MSG: log.generateMessage,
    timeout_function: null,
    write,
    log,
    print: (...texts) => log.log(`${texts.join(" ")}\n`),
    sim,
    node: offering("node", node),
    global: offering("global", {
      get: (key) => shared.get(key) ?? null,
      put: (key, value) => void shared.set(key, value),
    }),
    java: offering("java", { util: offering("java.util", { Random }) }),
  });
  for (const name of ["gui", "Java", "Packages", "org"]) globalThis[name] = offering(name, {});
  for (const name of ["load", "importPackage", "importClass"]) globalThis[name] = () => lack(name);

  for (const state of settings.motes) start(makeMote(types.get(state.firmware), state));
  try {
    script((code) => {
      atTimeout = code;
      YIELD();
    });
    for (;;) YIELD();
  } catch (error) {
    if (error === null) throw error; // QuickJS had no memory left for an error object
    if (error !== ENDED) request(stringify(["end", "failure", `${error}`, `${error?.stack}`]));
  }
})
