// Stands for librtlsdr, libhackrf and libairspy under Debian's real SoapySDR modules.
//
// Each radio delivers, in real time, a tone whose frequency tells when it was made: it starts
// 60 kHz under the carrier at the POSIX time EPOCH, and rises by 10 kHz a second. The converter
// clips. The environment has:
//   EPOCH, LOG  that time, and a file that gets a line for each call of interest
//   INPUT_DB    the tone's level in dBFS at a gain of 0 dB; without it, -12 dBFS at any gain
//   DONGLES     how many RTL-SDRs there are, all with one serial number
//   PRODUCT     their USB product string
#include <complex.h>
#include <math.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define CARRIER_HZ 806.2e6
#define START_HZ -60e3
#define SLOPE_HZ 10e3
#define DOES_NOTHING(name) int name() { return 0; }
#define LOGS(name, what) int name(void *radio, uint8_t on) { return note(what, on); }

enum format { UNSIGNED_BYTES, SIGNED_BYTES, FLOATS };

static double rate_hz, center_hz, gains_db[3];
static atomic_int streaming;
static pthread_t thread;
static void *callback, *context;

static double setting(const char *name, double otherwise) {
    return getenv(name) ? atof(getenv(name)) : otherwise;
}

static double now_s(void) {
    struct timespec time;
    clock_gettime(CLOCK_REALTIME, &time);
    return time.tv_sec - setting("EPOCH", 0) + time.tv_nsec * 1e-9;
}

static int note(const char *what, double value) {
    FILE *file = fopen(getenv("LOG"), "a");
    fprintf(file, "%s %.6f\n", what, value);
    return fclose(file);
}

static int set_gain(const char *what, int element, double value) {
    gains_db[element] = value;
    return note(what, value);
}

static void fill(void *buffer, enum format format, int count, double t) {
    const double gain_db = gains_db[0] + gains_db[1] + gains_db[2];
    const double size = pow(10, (getenv("INPUT_DB") ? setting("INPUT_DB", 0) + gain_db : -12) / 20);
    const double hz = CARRIER_HZ + START_HZ - center_hz, dt = 1 / rate_hz;
    double complex tone = size * cexp(2 * M_PI * I * (hz + SLOPE_HZ * t / 2) * t);
    double complex step = cexp(2 * M_PI * I * (hz + SLOPE_HZ * (t + dt / 2)) * dt);
    const double complex rise = cexp(2 * M_PI * I * SLOPE_HZ * dt * dt);
    for (int n = 0; n < 2 * count; n++) {
        const double value = fmax(-1, fmin(1, n % 2 ? cimag(tone) : creal(tone)));
        if (format == FLOATS) ((float *)buffer)[n] = value / 2;
        else ((uint8_t *)buffer)[n] = (int)(127.5 * value + 128) - (format == SIGNED_BYTES ? 128 : 0);
        if (n % 2) tone *= step, step *= rise;
    }
}

// Logs when the stream began, and the most by which a busy computer made it deliver late.
static void stream(enum format format, int count, void (*deliver)(void *, int)) {
    void *buffer = malloc(8 * count);
    double t = now_s(), late_s = 0;
    note("start", t);
    while (streaming) {
        fill(buffer, format, count, t);
        t += count / rate_hz;
        usleep(1e6 * fmax(t - now_s(), 0));
        deliver(buffer, count);
        late_s = fmax(late_s, now_s() - t);
    }
    note("late", late_s);
    free(buffer);
}

static int start(void *(*run)(void *), void *given_callback, void *given_context) {
    callback = given_callback, context = given_context, streaming = 1;
    return pthread_create(&thread, NULL, run, NULL);
}

static int stop(void) { return atomic_exchange(&streaming, 0) ? pthread_join(thread, NULL) : 0; }
static int open_radio(void **radio) { return memset(gains_db, 0, sizeof gains_db), *radio = &thread, 0; }

// librtlsdr

static const int TUNER_TENTHS[30] = {0,   9,   14,  27,  37,  77,  87,  125, 144, 157,
                                     166, 197, 207, 229, 254, 280, 297, 328, 338, 364,
                                     372, 386, 402, 421, 434, 439, 445, 480, 483, 496};

static void rtlsdr_deliver(void *buffer, int count) {
    ((void (*)(void *, uint32_t, void *))callback)(buffer, 2 * count, context);
}
int rtlsdr_read_async(void *radio, void *given, void *with, uint32_t buffers, uint32_t bytes) {
    callback = given, context = with;
    stream(UNSIGNED_BYTES, bytes / 2, rtlsdr_deliver);
    return 0;
}
int rtlsdr_reset_buffer() { return streaming = 1, 0; }
int rtlsdr_cancel_async() { return streaming = 0; }
int rtlsdr_get_device_count() { return setting("DONGLES", 1); }
const char *rtlsdr_get_device_name() { return "Stand-in"; }
int rtlsdr_get_device_usb_strings(uint32_t index, char *maker, char *product, char *serial) {
    strcpy(maker, "Maker"), strcpy(serial, "00000001");
    strcpy(product, getenv("PRODUCT") ? getenv("PRODUCT") : "RTL2838UHIDIR");
    return 0;
}
int rtlsdr_open(void **radio, uint32_t index) { return note("open", index), open_radio(radio); }
int rtlsdr_get_tuner_type() { return 5; }  // R820T
int rtlsdr_get_tuner_gains(void *radio, int *tenths) {
    if (tenths) memcpy(tenths, TUNER_TENTHS, sizeof TUNER_TENTHS);
    return 30;
}
// Like the real library, this rounds up to the tuner's steps.
int rtlsdr_set_tuner_gain(void *radio, int tenths) {
    int step = 0;
    while (step < 29 && TUNER_TENTHS[step] < tenths) step++;
    return set_gain("TUNER", 0, TUNER_TENTHS[step] / 10.0);
}
int rtlsdr_get_tuner_gain() { return lround(10 * gains_db[0]); }
int rtlsdr_set_center_freq(void *radio, uint32_t hz) { return center_hz = hz, 0; }
uint32_t rtlsdr_get_center_freq() { return center_hz; }
int rtlsdr_set_sample_rate(void *radio, uint32_t hz) { return note("rate", rate_hz = hz); }
uint32_t rtlsdr_get_sample_rate() { return rate_hz; }
LOGS(rtlsdr_set_bias_tee, "bias")
DOES_NOTHING(rtlsdr_close) DOES_NOTHING(rtlsdr_get_freq_correction)
DOES_NOTHING(rtlsdr_get_index_by_serial) DOES_NOTHING(rtlsdr_set_agc_mode)
DOES_NOTHING(rtlsdr_set_direct_sampling) DOES_NOTHING(rtlsdr_set_freq_correction)
DOES_NOTHING(rtlsdr_set_offset_tuning) DOES_NOTHING(rtlsdr_set_testmode)
DOES_NOTHING(rtlsdr_set_tuner_bandwidth) DOES_NOTHING(rtlsdr_set_tuner_gain_mode)
DOES_NOTHING(rtlsdr_set_tuner_if_gain)

// libhackrf

static void hackrf_deliver(void *buffer, int count) {
    struct { void *radio, *buffer; int size, valid; void *rx_context, *tx_context; } transfer = {
        &thread, buffer, 2 * count, 2 * count, context, NULL};
    ((int (*)(void *))callback)(&transfer);
}
static void *hackrf_run(void *unused) { return stream(SIGNED_BYTES, 131072, hackrf_deliver), NULL; }
int hackrf_start_rx(void *radio, void *given, void *with) { return start(hackrf_run, given, with); }
int hackrf_stop_rx() { return stop(); }
int hackrf_is_streaming() { return streaming; }
void *hackrf_device_list() {
    static struct { void *serials, *ids, *indices; int count; } list = {.count = 1};
    return &list;
}
int hackrf_device_list_open(void *list, int index, void **radio) { return open_radio(radio); }
int hackrf_open_by_serial(const char *serial, void **radio) { return open_radio(radio); }
const char *hackrf_board_id_name() { return "HackRF One"; }
const char *hackrf_error_name() { return "error"; }
int hackrf_board_partid_serialno_read(void *radio, void *ids) { return memset(ids, 1, 24), 0; }
int hackrf_version_string_read(void *radio, char *text) { return strcpy(text, "stand-in"), 0; }
int hackrf_set_freq(void *radio, uint64_t hz) { return center_hz = hz, 0; }
int hackrf_set_sample_rate(void *radio, double hz) { return note("rate", rate_hz = hz); }
// Like the real library, these round down to the amplifier's steps.
int hackrf_set_lna_gain(void *radio, uint32_t db) { return set_gain("LNA", 0, db & ~7); }
int hackrf_set_vga_gain(void *radio, uint32_t db) { return set_gain("VGA", 1, db & ~1); }
int hackrf_set_amp_enable(void *radio, uint8_t on) { return set_gain("AMP", 2, 14 * on); }
LOGS(hackrf_set_antenna_enable, "bias")
int hackrf_start_tx() { abort(); }
DOES_NOTHING(hackrf_board_id_read) DOES_NOTHING(hackrf_close) DOES_NOTHING(hackrf_exit)
DOES_NOTHING(hackrf_compute_baseband_filter_bw) DOES_NOTHING(hackrf_device_list_free)
DOES_NOTHING(hackrf_compute_baseband_filter_bw_round_down_lt) DOES_NOTHING(hackrf_init)
DOES_NOTHING(hackrf_set_baseband_filter_bandwidth) DOES_NOTHING(hackrf_set_txvga_gain)
DOES_NOTHING(hackrf_si5351c_read) DOES_NOTHING(hackrf_stop_tx)

// libairspy

static void airspy_deliver(void *buffer, int count) {
    struct { void *radio, *context, *samples; int count; uint64_t dropped; int type; } transfer = {
        &thread, context, buffer, count};
    ((int (*)(void *))callback)(&transfer);
}
static void *airspy_run(void *unused) { return stream(FLOATS, 65536, airspy_deliver), NULL; }
int airspy_start_rx(void *radio, void *given, void *with) { return start(airspy_run, given, with); }
int airspy_stop_rx() { return stop(); }
int airspy_is_streaming() { return streaming; }
int airspy_list_devices(uint64_t *serials, int most) { return serials ? *serials = 1 : 1; }
int airspy_open(void **radio) { return open_radio(radio); }
int airspy_open_sn(void **radio, uint64_t serial) { return open_radio(radio); }
int airspy_get_samplerates(void *radio, uint32_t *rates, uint32_t count) {
    if (count) rates[0] = 10000000, rates[1] = 2500000;
    else rates[0] = 2;
    return 0;
}
int airspy_set_freq(void *radio, uint32_t hz) { return center_hz = hz, 0; }
int airspy_set_samplerate(void *radio, uint32_t hz) { return note("rate", rate_hz = hz); }
LOGS(airspy_set_lna_gain, "LNA") LOGS(airspy_set_mixer_gain, "MIX") LOGS(airspy_set_vga_gain, "VGA")
LOGS(airspy_set_rf_bias, "bias")
DOES_NOTHING(airspy_close) DOES_NOTHING(airspy_lib_version) DOES_NOTHING(airspy_set_lna_agc)
DOES_NOTHING(airspy_set_mixer_agc) DOES_NOTHING(airspy_set_packing)
DOES_NOTHING(airspy_set_sample_type)
