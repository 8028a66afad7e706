"""True entailments, each with the change that makes it false: (goal, old text, new text)."""

KOUYATE = (
    "b g nu m1 m2 m3 s k l : b, g, nu, m1, m2, m3, s, k, l, S, I, R > 0; S + I + R < k; 0 <= J <= k;"
    "J^2 <= Q; Q <= k*J; Q <= k^2; 0 <= G <= I; 2*m1 > k*b + nu; 2*m1 > g - nu; k*b < m2 + g - s^2*k^4/2 |- "
    "2*(S - k)*(m1*(k - S) - b*S*J + nu*R) + 2*l*I*(b*S*J - (m2 + g)*I) + 2*R*(g*I - (m3 + nu)*R)"
    "+ (1 + l)*s^2*I^2*S^2*J^2 <= (b*k - 2*m1 + nu)*(S - k)^2 + ((b*k - 2*m2 - 2*g)*l + g)*I^2"
    "- (2*m3 - g + nu)*R^2 + k*(b + k^3*s^2)*(1 + l)*Q"
)
WANDUKU = (
    "b a mu c s k K : b, a, mu, c, s, k, K, S, E, I > 0; S + E + I <= k; J, H, P >= 0;"
    "J^2 <= Q; H^2 <= k^2*T; P^2 <= W; H <= k*F; F^2 <= T; F >= 0; Q <= k^2; T <= k^2; W <= k^2; P <= k |- "
    "K^2*(2*(S - k + E)*(mu*(k - S) - mu*E + a*P - b*H) + 2*c*E*(b*S*J - mu*E - b*H) + 2*I*b*H"
    "+ s^2*(2*H^2 + c*(S*J - H)^2)) <= (K^2*(2*b*k + b + a - 2*mu) + 2*mu)*(S - k)^2"
    "+ K^2*((2*mu*K^2 + a + b*(2*k + 1) + c*b*(3*k + 1) - 2*(1 + c)*mu)*E^2 + 2*b*k*I^2 + 2*a*W"
    "+ (2*b*k*(1 + c) + s^2*k^2*(4*c + 2*(1 - c)^2))*Q"
    "+ (b*k*(4 + c) + b*k^2*(2 + c) + s^2*k^2*(4*c + 10))*T)"
)

NEURONS = (
    "a b e d A B E D k l c g : k, l > 0; A, B, E, D >= 0; A^2 == a^2; B^2 == b^2; E^2 == e^2; D^2 == d^2;"
    "u^2 <= k^2*x^2; v^2 <= l^2*y^2; 2*c > A*k + A*k + B*l + E*k; 2*g > 2*D*l + B*l + E*k; x^2 + y^2 > 0 |- "
    "x*(a*u + b*v) + y*(e*u + d*v) < c*x^2 + g*y^2"
)

EXAMPLES = {
    "signs": ("x > 0; y >= 0 |- x^3 + x*y + z^2 > 0", "x > 0", "x >= 0"),
    "derived signs": ("0 < S < K; K*x > 0 |- x > 0", "K*x > 0", "K*x >= 0"),
    "chain": ("a < b; b <= c; c <= d |- a < d", "a < b", "a <= b"),
    "negative variable": ("x < 0; x*y > 1 |- x^2*y < x", "x < 0", "x != 0"),
    "product of facts": ("a < b; x < y |- a*y + b*x < a*x + b*y", "x < y", "x <= y"),
    "box": ("0 < x, y, z < 1 |- x + y + z - x*y - y*z - x*z < 1", "- x*z <", "<"),
    "simplex": ("S, I, R > 0; S + I + R < 1 |- 4*S*I < 1", "4*S", "4.01*S"),
    "young": ("|- 12*x*y <= 4*x^2 + 9*y^2", "12*", "12.001*"),
    "young shared": ("|- 2*x*y + 6*x*z <= 4*x^2 + y^2 + 3*z^2", "4*x^2", "3.99*x^2"),
    "young in a parameter": ("e > 0; J^2 <= Q |- 2*e*x*J <= e^2*x^2 + Q", "2*e", "2.01*e"),
    "jensen": ("b k : b > 0; 0 < S < k; J^2 <= Q |- 2*b*S*x*J <= b*k*x^2 + b*k*Q", "S < k", "S < 1.01*k"),
    "minors": ("a > 0; a*c > b^2 |- a*x^2 + 2*b*x*y + c*y^2 >= 0", "> b^2", "> 0.99*b^2"),
    "weak minors": ("a, c >= 0; a*c >= b^2 |- a*x^2 + 2*b*x*y + c*y^2 >= 0", "a, c >=", "a >="),
    "three minors": (
        "a b c d e f : a > 0; a*d > b^2; a*d*f + 2*b*c*e > a*e^2 + d*c^2 + f*b^2 |- "
        "a*x^2 + d*y^2 + f*z^2 + 2*b*x*y + 2*c*x*z + 2*e*y*z >= 0",
        "a*d > b^2;",
        "",
    ),
    "definite": ("a b : a, b > 0; x^2 + y^2 > 0 |- a*x^2 + b*y^2 > 0", "a, b > 0", "a, b >= 0"),
    "definite about a point": (
        "a b p q : a, b > 0; (x - p)^2 + (y - q)^2 > 0 |- a*(x - p)^2 + b*(y - q)^2 > 0",
        "+ b*(y - q)^2",
        "",
    ),
    "reciprocal": ("a, b > 0; r*(a + b) == 1 |- r*a < 1", "a, b > 0", "a > 0; b >= 0"),
    "reciprocal of either sign": ("r*(a - b) == 1 |- r^2*(a^2 + b^2) >= 1/2", "1/2", "0.51"),
    "nonzero": ("r*(a - b) == 1 |- a != b", "== 1", "== 0"),
    "equation": ("x == y + 1; z*y == 2 |- z*x == z + 2", "z + 2", "z + 3"),
    "circle": ("s^2 + c^2 == 1 |- 2*s*c <= 1", "<= 1", "< 1"),
    "squeeze": ("x <= y; y <= z; z <= x |- x == y", "z <= x", "z <= x + 1"),
    "absolute values": (
        "a, b, c >= 0; a^2 == x^2; b^2 == y^2; c^2 == (x + y)^2 |- c <= a + b",
        "c <= a",
        "c < a",
    ),
    "minimum": ("m <= a; m <= b; (m - a)*(m - b) == 0; a, b > 0 |- m > 0", "a, b > 0", "a > 0"),
    "multiplier": ("x, y > 0; x^2 < y^2 |- x < y", "x, y > 0", "x > 0"),
    "cleared denominator": ("a > b; (a - b)*(x - y) > 0 |- x > y", "a > b;", "a != b;"),
    "vanishing square": ("(x - p)^2 + (y - q)^2 == 0 |- x == p", "+ (y", "- (y"),
    "power of a fact": ("(x - y)^3 > 0; (y - z)^2 <= 0 |- x > z", "^3", "^4"),
    "contraposition": ("m >= b; m >= -b; a^2 < b^2 + a*s^2/2 |- 2*a <= 2*m + s^2", "m + s^2", "m + s^2/2"),
    "vanishing factor": (
        "p, q >= 0; q*(p*q - x^2) >= 0; p*(p*q - x^2) >= 0; 4*x^2 <= (p + q)^2 |- x^2 <= p*q",
        "4*x^2 <= (p + q)^2",
        "",
    ),
    "fact times a square": (
        "0 < S < 1; 0 < I < 1 |- (1 - S)*(x - 2*y)^2 + (1 - I)*(x + z)^2 + S*I*z^2 >= 0",
        "I < 1",
        "I < 2",
    ),
    "thin cone": ("a, b > 0 |- (x - a*y)^2 + (y - b*z)^2 >= 0", ">= 0", ">= z^2*a^2*b^2/(10^12)"),
    "nonzero factor": ("y != 0; y*(y^2 + 1)*(x - z) == 0 |- x*y >= y*z", "y != 0; y*", "(y - 1)*"),
    "three means": ("x, y, z >= 0 |- x^3 + y^3 + z^3 >= 3*x*y*z", "x, y, z", "x, y"),
    "motzkin": ("|- x^4*y^2 + x^2*y^4 + z^6 >= 3*x^2*y^2*z^2", "3*x", "3.01*x"),
    "quartic young": ("|- 4*x^3*y <= 3*x^4 + y^4", "3*x^4", "2.99*x^4"),
    "endemic point": (
        "L b m g k s e i : L, b, m, g, k, s, e, i, S, E, I > 0;"
        "L == b*s*i + m*s; b*s*i == (m + k)*e; k*e == g*i |- "
        "E*I*(S - s)*(L - b*S*I - m*S)*k + k*S*I*(E - e)*(b*S*I - (m + k)*E)"
        "+ (m + k)*S*E*(I - i)*(k*E - g*I) <= 0",
        "k*e == g*i",
        "k*e >= g*i",
    ),
    "sum of squares": ("|- (x + 2*y - z)^2 + (x*y - z + 1)^2 + (y^2 - 3*x)^2 >= 0", "+ (y^2", "- (y^2"),
    "interior sum of squares": ("|- x^4 + y^4 + z^4 + 1 + x*y*z + x^3*y > x + y*z", "+ 1 +", "+ 1/10 +"),
    "square times a fact": (
        "0 <= x <= 1 |- (1 - x)*(x + y - 2*z)^2 + x*(y - z + 1)^2 >= 0",
        "x <= 1",
        "x <= 1.1",
    ),
    "two groups": (
        "a b c d k : a, b, c, d, k, I, J > 0; 0 < S, T < 1; a < k; d < k; b*c < (k - a)*(k - d) |- "
        "c*(S*(a*I + b*J) - k*I) + (k - a)*(T*(c*I + d*J) - k*J) < 0",
        "b*c <",
        "b*c/2 <",
    ),
    "conflict": (
        "K, mu, b > 0; 2*K^2*b + mu <= K^2*mu; mu*K^2 + b <= mu |- 0 > 0",
        "K^2 + b <= mu",
        "K^2 + b <= 2*mu",
    ),
    "unrelated conflict": ("a > b + 1; b > a; x > y |- x > 2*y", "b + 1", "b - 1"),
    "neural network": (NEURONS, "2*c > A*k", "3*c > A*k"),
    "delayed SIRS": (KOUYATE, "+ k*(b + k^3", "+ k*(b/2 + k^3"),
    "delayed SEIRS": (WANDUKU, "+ 2*mu)*(S - k)^2", "+ mu)*(S - k)^2"),
}
