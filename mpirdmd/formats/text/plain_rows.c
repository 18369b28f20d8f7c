/* The Python module mpirdmd.formats.text._plain_rows, which parses lines that hold nothing but numbers.
 * It gives the same bits as Python's float. Any other text it declines, and its caller then asks NumPy. */

#define Py_LIMITED_API 0x030b0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <float.h>
#include <math.h>
#include <stdint.h>

/* A long double with a significand of 64 bits holds 19 digits exactly, and the powers of ten up to the 27th. */
#define HAS_LONG_SIGNIFICAND (LDBL_MANT_DIG == 64 || LDBL_MANT_DIG == 113)
#define MOST_DIGITS 19
#define HIGHEST_POWER 27
#define HIGHEST_DOUBLE_POWER 22 /* that a double holds exactly */
#define MOST_EXPONENT_DIGITS 4

static long double powers_of_ten[HIGHEST_POWER + 1];

/* Append the digits at `text` to `value`, and return where they end. Too many of them wrap around, harmlessly. */
static const char *read_digits(const char *text, uint64_t *value) {
    for (; *text >= '0' && *text <= '9'; text++) *value = 10 * *value + (uint64_t)(*text - '0');
    return text;
}

/* Round digits * 10^power to a double. Returns 0 where one product or quotient does not settle it. */
static int scale(uint64_t digits, Py_ssize_t power, double *number) {
    const Py_ssize_t size = power < 0 ? -power : power;
    if (FLT_EVAL_METHOD == 0 && digits >> DBL_MANT_DIG == 0 && size <= HIGHEST_DOUBLE_POWER) {
        const double factor = (double)powers_of_ten[size];
        *number = power < 0 ? (int64_t)digits / factor : (int64_t)digits * factor;
        return 1;
    }
    if (!HAS_LONG_SIGNIFICAND || size > HIGHEST_POWER) return 0;
    const long double precise = power < 0 ? digits / powers_of_ten[size] : digits * powers_of_ten[size];
    *number = (double)precise;
    /* Rounding a second time can go wrong only from halfway between two doubles, where the mirror image is one too. */
    const long double mirrored = precise + (precise - *number);
    return mirrored != (double)mirrored || precise == *number;
}

/* Read a decimal number of few digits. Returns its end, or NULL if it cannot be read so. */
static const char *read_short_number(const char *text, double *number) {
    const int is_negative = *text == '-';
    const char *start = text + (is_negative || *text == '+');
    uint64_t digits = 0, exponent = 0;
    const char *point = read_digits(start, &digits);
    const char *end = *point == '.' ? read_digits(point + 1, &digits) : point;
    const Py_ssize_t decimals = end > point ? end - point - 1 : 0, count = point - start + decimals;
    if (count == 0 || count > MOST_DIGITS) return NULL;

    Py_ssize_t power = -decimals;
    if (*end == 'e' || *end == 'E') {
        const char sign = end[1];
        start = end + 1 + (sign == '-' || sign == '+');
        end = read_digits(start, &exponent);
        if (end == start || end - start > MOST_EXPONENT_DIGITS) return NULL;
        power += sign == '-' ? -(Py_ssize_t)exponent : (Py_ssize_t)exponent;
    }
    if (!scale(digits, power, number)) return NULL;
    *number = copysign(*number, 0.5 - is_negative); /* a branch on the sign would be mispredicted half the time */
    return end;
}

/* Read any number, also nan and inf. Returns its end, or NULL if there is none. */
static const char *read_number(const char *text, double *number) {
    const char *short_end = read_short_number(text, number);
    if (short_end) return short_end;
    char *end;
    *number = PyOS_string_to_double(text, &end, NULL);
    if (!PyErr_Occurred()) return end;
    PyErr_Clear();
    return NULL;
}

static const char *skip_blanks(const char *text, char delimiter) {
    while (*text == ' ' || (*text == '\t' && delimiter != '\t')) text++;
    return text;
}

/* Read the lines up to `end`, where there is a zero byte. Returns the count of numbers, or -1 at anything else. */
static Py_ssize_t read_rows(const char *text, const char *end, char delimiter, Py_ssize_t width, double *numbers) {
    Py_ssize_t count = 0;
    for (; text < end; text++) {
        const Py_ssize_t before = count;
        text = skip_blanks(text, delimiter);
        for (int has_more = text < end && *text != '\n'; has_more; count++) {
            const char *after = read_number(text, numbers + count);
            if (!after) return -1;
            text = skip_blanks(after, delimiter);
            has_more = text < end && *text != '\n';
            if (has_more && (delimiter == ' ' ? text == after : *text++ != delimiter)) return -1;
            text = skip_blanks(text, delimiter);
        }
        if (width && count > before && count - before != width) return -1;
    }
    return count;
}

static PyObject *parse(PyObject *module, PyObject *arguments) {
    (void)module;
    PyObject *string;
    Py_ssize_t length, width;
    int delimiter;
    if (!PyArg_ParseTuple(arguments, "UCn", &string, &delimiter, &width)) return NULL;
    const char *text = PyUnicode_AsUTF8AndSize(string, &length);
    /* With what follows it, a number takes at least two characters. */
    double *numbers = text ? PyMem_Malloc((size_t)(length / 2 + 1) * sizeof(double)) : NULL;
    if (!numbers) return text ? PyErr_NoMemory() : NULL;
    const Py_ssize_t count = read_rows(text, text + length, (char)delimiter, width, numbers);
    PyObject *result =
        count < 0 ? Py_NewRef(Py_None) : PyByteArray_FromStringAndSize((char *)numbers, count * sizeof(double));
    PyMem_Free(numbers);
    return result;
}

static PyMethodDef functions[] = {
    {"parse", parse, METH_VARARGS, "parse(text, delimiter, width): the bytes of the doubles, or None."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, .m_name = "_plain_rows", .m_doc = "Rows of numbers in C.", .m_methods = functions};

PyMODINIT_FUNC PyInit__plain_rows(void) {
    for (int i = 0; i <= HIGHEST_POWER; i++) powers_of_ten[i] = i ? 10 * powers_of_ten[i - 1] : 1;
    return PyModule_Create(&definition);
}
