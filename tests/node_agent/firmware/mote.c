/* A small mote with the entry points and variables of Contiki-NG's cooja platform.
 *
 * Node 1 starts the network and sends EBs. The others scan, join, and send a UDP packet each second
 * to the node whose EB they heard. All use one shared cell, slot 0 of 7. Macros choose variants.
 * With CSMA, there is nothing to join, and each mote sends straight to node 1.
 */
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#ifndef SLOT_US
#define SLOT_US 10000
#endif
#ifndef HOPPING
#define HOPPING 15, 25, 26, 20
#endif
#ifndef PAN
#define PAN 0xabcd
#endif
#ifndef FAULT_MS
#define FAULT_MS 3000 /* when FAULT runs, a statement */
#endif
#ifdef JNI
#define cooja_init Java_org_contikios_cooja_corecomm_Lib7_init
#define cooja_tick Java_org_contikios_cooja_corecomm_Lib7_tick
#endif
#ifdef CSMA
#define TSCH static
#define ALWAYS_ON 1
#else
#define TSCH
#define ALWAYS_ON 0
#endif

enum { SLOTFRAME = 7, PERIOD_MS = 1000, ACK_REQUEST = 0x20 };
enum { CCA_OFFSET = 1800, CCA = 128, TX_OFFSET = 2120, RX_OFFSET = 1020, RX_WAIT = 2200 };
enum { RX_ACK_DELAY = 800, TX_ACK_DELAY = 1000, ACK_WAIT = 400 };

int simMoteID, simRandomSeed, simRtimerPending, simEtimerPending, simProcessRunValue;
int simRadioChannel = 26, simOutSize, simInSize, simSignalStrength, simLoggedLength;
int simLastSignalStrength;
char simMoteIDChanged, simRadioHWOn = 1, simReceiving, simLoggedFlag, simLoggedData[8192];
uint8_t simOutDataBuffer[125], simInDataBuffer[125], linkaddr_node_addr[8];
#ifndef NO_IPV6
uint8_t uip_lladdr[8];
#endif
uint64_t simCurrentTime, simRtimerCurrentTicks, simLastPacketTimestamp;
uint64_t simRtimerNextExpirationTime, simEtimerNextExpirationTime;
char simSerialReceivingData[2048], simSerialReceivingFlag;
int simSerialReceivingLength;
#ifndef NO_BUTTON
char simButtonIsDown, simButtonChanged, simButtonIsActive = 1;
#endif
uint64_t last_slot; /* the ASN of the last slot in which it was awake, for tests to read */

TSCH int tsch_is_associated, tsch_is_coordinator;
TSCH uint8_t tsch_hopping_sequence[16];
TSCH uint16_t tsch_hopping_sequence_length;
TSCH uint16_t tsch_timing_us[12] = {
    CCA_OFFSET, CCA, TX_OFFSET, RX_OFFSET, RX_ACK_DELAY, TX_ACK_DELAY,
    RX_WAIT,    ACK_WAIT, 192,  2400,      4256,         SLOT_US};

static const uint8_t channels[] = {HOPPING};
static struct coroutine {
  ucontext_t context;
  char stack[32768];
} slots, process, *running;
static ucontext_t host;
static uint64_t asn, slot_start;
static uint8_t parent[8], in[125]; /* addresses as on the air, low byte first */
static int made, sent, backoff, first_heard, *heard = &first_heard;

uint16_t frame802154_get_pan_id(void) { return PAN; }

void cooja_mt_yield(void) { swapcontext(&running->context, &host); }

static void print(const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  simLoggedLength += vsnprintf(simLoggedData + simLoggedLength, 256, format, arguments);
  va_end(arguments);
  simLoggedFlag = 1;
}

/* ---- The radio ---- */

static void set_rtimer(uint64_t time) {
  simRtimerPending = 1;
  simRtimerNextExpirationTime = time;
}

static void await_rtimer(void) {
  while (!simRtimerPending || simRtimerCurrentTicks != simRtimerNextExpirationTime)
    cooja_mt_yield();
  simRtimerPending = 0;
}

static void sleep_until(uint64_t time) {
  set_rtimer(time);
  await_rtimer();
}

#define BUSY_WAIT(condition, deadline)                         \
  while (!(condition) && simRtimerCurrentTicks < (deadline)) { \
    simProcessRunValue = 1;                                    \
    cooja_mt_yield();                                          \
  }

static void transmit(const uint8_t *frame, int size) {
  memcpy(simOutDataBuffer, frame, size);
  simRadioHWOn = 1;
  for (simOutSize = size; simOutSize;) cooja_mt_yield();
  simRadioHWOn = ALWAYS_ON;
}

static int take_input(void) {
  int size = simInSize;
  memcpy(in, simInDataBuffer, size);
  simInSize = 0;
  return size;
}

/* The size of the frame heard, if any, and when it began. */
static int listen(uint64_t from, int wait_us, uint64_t *began) {
  sleep_until(from);
  simRadioHWOn = 1;
  BUSY_WAIT(simReceiving, from + wait_us);
  *began = simRtimerCurrentTicks;
  BUSY_WAIT(!simReceiving, *began + 5000);
  simRadioHWOn = 0;
  return take_input();
}

static int set_value(int parameter, int channel) { return simRadioChannel = channel, 0; }

/* Of Contiki-NG's `struct radio_driver`, only `set_value`. */
int (*const volatile cooja_radio_driver[14])(int, int) = {[11] = set_value};

static void sample(int channel) {
  int before = simRadioChannel;
  cooja_radio_driver[11](0, channel);
  if (simSignalStrength > -60 && !simReceiving)
    print("channel %d is busy at %d\n", channel, simSignalStrength);
  else
    print("channel %d is clear\n", channel);
  cooja_radio_driver[11](0, before);
}

/* ---- Frames ---- */

static void put_own_address(uint8_t *to) {
  for (int i = 0; i < 8; i++) to[i] = linkaddr_node_addr[7 - i];
}

static int make_eb(uint8_t *frame) {
  const uint8_t eb[] = {0x40, 0xeb, PAN & 255, PAN >> 8, 0xff, 0xff, [14] = 0x00, 0x3f,
                        0x08, 0x88, 0x06, 0x1a, [25] = 0};
  memcpy(frame, eb, sizeof eb);
  put_own_address(frame + 6);
  memcpy(frame + 20, &asn, 5);
  return sizeof eb;
}

static unsigned sum_address(const uint8_t *mac) {
  unsigned sum = 0xfd00 + ((mac[7] ^ 2) << 8 | mac[6]);
  for (int i = 0; i < 6; i += 2) sum += mac[i + 1] << 8 | mac[i];
  return sum;
}

/* IPHC with both addresses elided under context 0; ports 61617 and 61616; the packet's number. */
static int make_data(uint8_t *frame) {
  const uint8_t data[] = {0x21, 0xec, sent, PAN & 255, PAN >> 8, [21] = 0x7e, 0x77,
                          0xf3, 0x10, [29] = sent >> 8, sent};
  memcpy(frame, data, sizeof data);
  memcpy(frame + 5, parent, 8);
  put_own_address(frame + 13);
  unsigned sum = sum_address(frame + 5) + sum_address(frame + 13) + 17 + 2 * 12 + 61617 + 61616;
  for (sum += sent; sum >> 16;) sum = (sum & 0xffff) + (sum >> 16);
  frame[25] = ~sum >> 8;
  frame[26] = ~sum;
#ifdef ALTER
  ALTER; /* a statement */
#endif
  return sizeof data;
}

static int is_mine(int size) {
  uint8_t own[8];
  put_own_address(own);
  return size >= 21 && !memcmp(in + 5, own, 8);
}

static int is_eb(int size) { return size >= 26 && (in[0] & 7) == 0; }

static uint64_t asn_of_eb(int size) {
  uint64_t number = 0;
  for (int at = 18; at + 7 <= size; at++)
    if (in[at] == 0x06 && in[at + 1] == 0x1a) return memcpy(&number, in + at + 2, 5), number;
  return 0;
}

static void take_ack(void) {
#ifdef IGNORED_ACKS /* how many of the first */
  static int ignored;
  if (ignored++ < IGNORED_ACKS) return;
#endif
  print("acked %d\n", sent++);
}

/* ---- Slots ---- */

static void sending_slot(const uint8_t *frame, int size) {
  uint64_t began;
#ifdef WITH_CCA
  sleep_until(slot_start + CCA_OFFSET);
  simRadioHWOn = 1;
  BUSY_WAIT(simSignalStrength > -95, slot_start + CCA_OFFSET + CCA);
  if (simSignalStrength > -95) {
    simRadioHWOn = 0;
    return;
  }
#endif
  sleep_until(slot_start + TX_OFFSET);
  transmit(frame, size);
  if (!(frame[0] & ACK_REQUEST)) return;
  if (listen(simRtimerCurrentTicks + RX_ACK_DELAY, ACK_WAIT, &began) && in[2] == frame[2])
    take_ack();
  else
    backoff = rand() % 4;
}

static void print_packet(int size) {
  print("got %d from %d\n", in[size - 2] << 8 | in[size - 1], in[14] << 8 | in[13]);
}

static void listening_slot(void) {
  uint64_t began;
  int size = listen(slot_start + RX_OFFSET, RX_WAIT, &began);
  int late = began - (slot_start + TX_OFFSET);
  if (is_eb(size) && !memcmp(in + 6, parent, 8)) {
    print("EB %d: %d us late, %d dBm\n", ++*heard, late, simLastSignalStrength);
    slot_start += late;
  } else if (is_mine(size) && in[0] & ACK_REQUEST) {
    const uint8_t ack[] = {0x02, 0x22, in[2], 0x02, 0x0f, -late, -late >> 8 & 15};
    sleep_until(simRtimerCurrentTicks + TX_ACK_DELAY);
    transmit(ack, sizeof ack);
    print_packet(size);
  }
}

static void set_next_slot(void) {
  do {
    int ahead = SLOTFRAME - asn % SLOTFRAME;
    asn += ahead;
    slot_start += ahead * SLOT_US;
  } while (slot_start <= simRtimerCurrentTicks);
  set_rtimer(slot_start);
}

static void run_slots(void) {
  for (uint8_t frame[125];; set_next_slot()) {
    await_rtimer();
    last_slot = asn;
    simRadioChannel = channels[asn % sizeof channels];
    if (tsch_is_coordinator && rand() % 4 == 0)
      sending_slot(frame, make_eb(frame));
    else if (sent < made && backoff-- <= 0)
      sending_slot(frame, make_data(frame));
    else
      listening_slot();
  }
}

/* ---- CSMA, which runs in place of the slots ---- */

static void send_if_clear(void) {
  uint8_t frame[125];
  if (simReceiving || simSignalStrength > -95) return print("busy\n");
  transmit(frame, make_data(frame));
  uint64_t end = simRtimerCurrentTicks;
  BUSY_WAIT(simInSize, end + 3000);
  if (!simReceiving && take_input() == 3 && in[2] == frame[2]) take_ack();
}

static void run_csma(void) {
  for (;; cooja_mt_yield()) {
    int size = simReceiving ? 0 : take_input();
    if (is_mine(size)) {
      print("%d dBm\n", simLastSignalStrength);
      sleep_until(simRtimerCurrentTicks + TX_ACK_DELAY);
      if (simSignalStrength <= -95) transmit((uint8_t[]){0x02, 0x00, in[2]}, 3);
      print_packet(size);
    }
    if (simRtimerPending && simRtimerCurrentTicks == simRtimerNextExpirationTime) {
      simRtimerPending = 0;
      send_if_clear();
    }
    if (sent < made && !simRtimerPending) set_rtimer(simRtimerCurrentTicks + 320 * (1 + rand() % 32));
  }
}

/* ---- The process ---- */

static void wait_until(uint64_t ms) {
  simEtimerPending = 1;
  for (simEtimerNextExpirationTime = ms; simCurrentTime < ms;) cooja_mt_yield();
  simEtimerPending = 0;
}

static void scan(void) {
  for (int polls = 0; !tsch_is_coordinator; polls++) {
    if (polls % 100 == 0) print("scanning %d\n", simRadioChannel = channels[rand() % sizeof channels]);
    wait_until(simCurrentTime + 10);
    int size = simReceiving ? 0 : take_input();
    if (is_eb(size)) {
      asn = asn_of_eb(size);
      memcpy(parent, in + 6, 8);
      slot_start = simLastPacketTimestamp - TX_OFFSET;
      print("joined at ASN %d\n", (int)asn);
      return;
    }
  }
  slot_start = simRtimerCurrentTicks;
}

static void run_process(void) {
  simProcessRunValue = 1;
  cooja_mt_yield();
#ifdef NO_IPV6
  linkaddr_node_addr[0] = simMoteID, parent[7] = 1;
#else
  for (int i = 0; i < 8; i++) linkaddr_node_addr[i] = i % 2 ? simMoteID : simMoteID >> 8;
  for (int i = 0; i < 8; i += 2) parent[i] = 1;
#endif
#ifdef WITH_HEAP
  heard = calloc(1, sizeof *heard);
#endif
  print("node %d drew %d\n", simMoteID, rand());
  tsch_is_coordinator = simMoteID == 1;
#ifndef CSMA
  scan();
  memcpy(tsch_hopping_sequence, channels, tsch_hopping_sequence_length = sizeof channels);
  tsch_is_associated = 1;
  simRadioHWOn = 0;
  set_next_slot();
#endif
  for (;;) {
    wait_until((simCurrentTime / PERIOD_MS + 1) * PERIOD_MS);
    if (!tsch_is_coordinator) print("made %d\n", made++);
#ifdef CSMA
    simProcessRunValue = 1; /* for the MAC to see the packet */
#endif
#ifdef FAULT
    if (simCurrentTime >= FAULT_MS) { FAULT; }
#endif
  }
}

/* ---- Entry points ---- */

static void start(struct coroutine *coroutine, void (*function)(void)) {
  getcontext(&coroutine->context);
  coroutine->context.uc_stack = (stack_t){coroutine->stack, 0, sizeof coroutine->stack};
  makecontext(&coroutine->context, function, 0);
}

void cooja_init(void) {
  start(&slots, ALWAYS_ON ? run_csma : run_slots);
  start(&process, run_process);
}

void cooja_tick(void) {
  simProcessRunValue = 0;
  if (simMoteIDChanged) srand((uint16_t)simRandomSeed);
  simMoteIDChanged = 0;
  if (simSerialReceivingFlag)
    print("typed '%.*s'\n", simSerialReceivingLength, simSerialReceivingData);
  simSerialReceivingFlag = simSerialReceivingLength = 0;
#ifndef NO_BUTTON
  if (simButtonChanged) print("button %s\n", simButtonIsDown ? "down" : "up");
  simButtonChanged = 0;
#endif
  if (!simRadioHWOn) simInSize = 0;
  if (simReceiving) simLastSignalStrength = simSignalStrength;
  swapcontext(&host, &(running = &slots)->context);
  if (!simProcessRunValue) swapcontext(&host, &(running = &process)->context);
}
