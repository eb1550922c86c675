// A SoapySDR module that plays a cf32 file in a loop, as a radio with a DC spike would hear it.
//
// Arguments: file, rate and center describe the recording. log names a file that gets a line for
// each call. key and board are the driver and the hardware that it claims to be. bare=1 leaves out
// every optional answer. stamps is "right" or "wrong". paced=1 keeps to real time. faults is a list
// of SAMPLE:KIND:AMOUNT joined by '/'; see readStream for the kinds.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <stdexcept>
#include <thread>
#include <unistd.h>

using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;
using SoapySDR::Stream;
using Names = std::vector<std::string>;
using Clock = std::chrono::steady_clock;

class Replay : public SoapySDR::Device {
    struct Fault { long sample; std::string kind; long amount; };
    mutable Kwargs args;
    std::vector<float> samples;
    std::vector<Fault> faults;
    double rate, center, echoed = 0, tuned = 0, gain = 0;
    std::string antenna = "LNAW";
    long position = 0, startedAt = 0, most = 1 << 20;
    bool bare, active = false, status = false;
    Clock::time_point started;

    void log(const std::string &line) const {
        if (FILE *file = fopen(args["log"].c_str(), "a")) {
            fprintf(file, "%s\n", line.c_str());
            fclose(file);
        }
    }

public:
    explicit Replay(const Kwargs &given) : args(given) {
        FILE *file = fopen(args["file"].c_str(), "rb");
        if (!file) throw std::runtime_error("no such radio");
        fseek(file, 0, SEEK_END);
        samples.resize(ftell(file) / sizeof(float));
        rewind(file);
        samples.resize(fread(samples.data(), sizeof(float), samples.size(), file));
        fclose(file);
        rate = std::stod(args["rate"]);
        center = std::stod(args["center"]);
        bare = args["bare"] == "1";
        const char *text = args["faults"].c_str();
        long sample, amount;
        char kind[16];
        for (int used; sscanf(text, "%ld:%15[a-z]:%ld%n", &sample, kind, &amount, &used) == 3;) {
            faults.push_back({sample, kind, amount});
            text += used + (text[used] == '/');
        }
    }
    ~Replay() override { log("release"); }

    std::string getDriverKey() const override { return args["key"]; }
    std::string getHardwareKey() const override { return args["board"]; }
    size_t getNumChannels(int) const override { return 1; }

    Names listAntennas(int, size_t) const override { return bare ? Names{} : Names{"LNAW", "LNAH"}; }
    void setAntenna(int, size_t, const std::string &name) override { antenna = name; }
    std::string getAntenna(int, size_t) const override { return bare ? "" : antenna; }

    void setGainMode(int, size_t, bool automatic) override {
        if (bare) throw std::runtime_error("no gain control");
        log(automatic ? "gain automatic" : "gain manual");
    }
    Range getGainRange(int, size_t) const override { return Range(0, bare ? 0 : 49.6); }
    void setGain(int, size_t, double value) override { gain = value; }
    double getGain(int, size_t) const override { return bare ? 0 : gain; }

    Names listFrequencies(int, size_t) const override { return bare ? Names{} : Names{"RF", "CORR"}; }
    RangeList getFrequencyRange(int, size_t, const std::string &) const override {
        return bare ? RangeList{} : RangeList{Range(24e6, 1764e6)};
    }
    void setFrequency(int, size_t, double hz, const Kwargs &) override {
        log("tune all");
        tuned = hz;
    }
    // The synthesizer has steps of 1 kHz, so the frequency must be read back.
    void setFrequency(int, size_t, const std::string &name, double hz, const Kwargs &) override {
        log("tune " + name);
        tuned = std::floor(hz / 1e3) * 1e3 + 1e3;
    }
    double getFrequency(int, size_t, const std::string &) const override { return tuned; }

    // Like an Airspy, it echoes any request and runs at its own rate.
    std::vector<double> listSampleRates(int, size_t) const override {
        return bare ? std::vector<double>{} : std::vector<double>{2 * rate, rate};
    }
    void setSampleRate(int, size_t, double hz) override { echoed = hz; }
    double getSampleRate(int, size_t) const override { return bare ? 0 : echoed; }

    Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &,
                        const Kwargs &) override {
        if (direction != SOAPY_SDR_RX || format != "CF32") throw std::runtime_error("bad stream");
        return reinterpret_cast<Stream *>(this);
    }
    void closeStream(Stream *) override { log("close"); }
    int activateStream(Stream *, int, long long, size_t) override {
        log("start");
        active = true;
        started = Clock::now();
        startedAt = position;
        return 0;
    }
    int deactivateStream(Stream *, int, long long) override {
        log("stop");
        active = false;
        return 0;
    }
    int readStreamStatus(Stream *, size_t &, int &, long long &, long) override {
        if (bare) return SOAPY_SDR_NOT_SUPPORTED;
        const int code = status ? SOAPY_SDR_OVERFLOW : SOAPY_SDR_TIMEOUT;
        status = false;
        return code;
    }

    int readStream(Stream *, void *const *buffers, size_t wanted, int &flags, long long &timeNs,
                   long) override {
        if (!active) return SOAPY_SDR_STREAM_ERROR;
        while (!faults.empty() && faults[0].sample <= position) {
            const Fault fault = faults[0];
            if (fault.kind == "unplug") return SOAPY_SDR_STREAM_ERROR;
            if (fault.kind == "hang") log("hang"), std::this_thread::sleep_for(std::chrono::minutes(2));
            if (fault.kind == "throw") throw std::runtime_error("LIBUSB_ERROR_NO_DEVICE");
            if (fault.kind == "timeout" && faults[0].amount-- > 0) return SOAPY_SDR_TIMEOUT;
            faults.erase(faults.begin());
            if (fault.kind == "stale") {
                const long next = position;
                position -= fault.amount;
                fill(static_cast<float *>(buffers[0]), wanted);
                position = next + wanted;
                return wanted;
            }
            if (fault.kind == "short") most = fault.amount;
            else if (fault.kind != "timeout") position += fault.amount;  // "silent" does no more
            if (fault.kind == "status") status = true;
            if (fault.kind == "overflow") return SOAPY_SDR_OVERFLOW;
            if (fault.kind == "corrupt") return SOAPY_SDR_CORRUPTION;
        }
        long count = std::min<long>(wanted, most);
        if (!faults.empty()) count = std::min(count, faults[0].sample - position);
        if (args["paced"] == "1") {
            const std::chrono::duration<double> elapsed = Clock::now() - started;
            usleep(1e6 * std::max((position + count - startedAt) / rate - elapsed.count(), 0.0));
        }
        flags = args["stamps"].empty() ? 0 : SOAPY_SDR_HAS_TIME;
        // The wrong stamps count bytes for samples, as those of Debian 12's RTL-SDR module do.
        const long extra = args["stamps"] == "wrong" ? position / 131072 * 131072 : 0;
        timeNs = std::llround((position + extra) * 1e9 / rate);
        fill(static_cast<float *>(buffers[0]), count);
        return count;
    }

private:
    void fill(float *out, long count) {
        const double step = 2 * M_PI * (center - tuned) / rate, dc = std::cos(step), ds = std::sin(step);
        double c = std::cos(step * position), s = std::sin(step * position);
        for (long n = 0; n < count; n++, position++) {
            const float *in = &samples[2 * position % samples.size()];
            out[2 * n] = in[0] * c - in[1] * s + 0.05;
            out[2 * n + 1] = in[0] * s + in[1] * c;
            const double next = c * dc - s * ds;
            s = c * ds + s * dc;
            c = next;
        }
    }
};

static SoapySDR::KwargsList find(const Kwargs &) {
    return {{{"label", "Replay"}, {"serial", "7"}}};
}
static SoapySDR::Device *make(const Kwargs &args) { return new Replay(args); }
static SoapySDR::Registry registry("replay", find, make, SOAPY_SDR_ABI_VERSION);
