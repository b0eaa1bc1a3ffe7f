"""These are models in the notation of their own fields.

Each comes with its drift and σσᵀ at its own start and at t = 0.5, worked out without the reader.
"""

from math import cos, exp, log, pi, sin, tanh
from typing import NamedTuple

TIME = 0.5


class Pasted(NamedTuple):
    text: str
    numbers: str  # What a user adds to it.
    drift: list[float]
    covariance: list[list[float]]
    calculus: str | None = None


FINANCE = {
    "Black–Scholes": Pasted(
        r"$$dS_t = \mu S_t\,dt + \sigma S_t\,dW_t.$$",
        "S(0) = 2; μ = 0.1; σ = 0.3", [0.2], [[0.36]], "ito",
    ),
    "returns": Pasted(
        "dS/S = (r - q) dt + sigma dZ",
        "S(0) = 2; r = 0.5; q = 0.2; sigma = 0.3", [0.6], [[0.36]], "ito",
    ),
    "Vasicek": Pasted(
        r"\begin{equation}\label{eq:v} \mathrm{d}r_t = a\left(b - r_t\right)\mathrm{d}t"
        "\n" r" + \sigma\,\mathrm{d}B_t, \tag{3.1}\end{equation}",
        "r(0) = 1; a = 2; b = 3; sigma = 0.5", [4], [[0.25]],
    ),
    "Cox–Ingersoll–Ross": Pasted(
        r"\[ \dd r = \kappa(\theta - r)\dd t + \sigma\sqrt{r}\dd W \]",
        "r(0) = 4; κ = 2; θ = 1; σ = 0.5", [-6], [[1]], "ito",
    ),
    "Heston": Pasted(
        r"""\begin{align*}
        dS_t &= \mu S_t dt + \sqrt{\nu_t} S_t dW_t^S, \\
        d\nu_t &= \kappa(\theta - \nu_t) dt + \xi \sqrt{\nu_t} dW_t^\nu, \nonumber \\
        dW_t^S dW_t^\nu &= \rho\, dt.
        \end{align*}""",
        "S(0) = 3; ν(0) = 4; μ = 0.1; κ = 2; θ = 1; ξ = 0.5; ρ = -0.7",
        [0.3, -6], [[36, -4.2], [-4.2, 1]], "ito",
    ),
    "SABR": Pasted(
        "dF = α F^β dW1\ndα = ν α dW2\ncorr(W1, W2) = rho",
        "F(0) = 4; α(0) = 0.5; β = 0.5; ν = 0.4; rho = 0.3",
        [0, 0], [[1, 0.06], [0.06, 0.04]], "ito",
    ),
    "Hull–White": Pasted(
        "dr(t) = [theta(t) - a r(t)] dt + sigma dW(t)\ntheta(t) = 1 + 2t",
        "r(0) = 3; a = 0.5; sigma = 0.1", [0.5], [[0.01]],
    ),
    "CEV": Pasted(
        r"$dS_{t} = \mu S_{t} dt + \sigma S_{t}^{\gamma} dW_{t}$",
        "S(0) = 4; mu = 0.5; sigma = 0.25; gamma = 1.5", [2], [[4]], "ito",
    ),
    "Schwartz": Pasted(
        r"dS = \kappa \bigl[\mu - \ln S\bigr] S\,dt + \sigma S\,dz",
        "S(0) = 2; κ = 3; μ = 1; σ = 0.5", [6 * (1 - log(2))], [[1]], "ito",
    ),
    "two factors": Pasted(
        r"""\begin{aligned} dx &= -ax\,dt + \sigma_{1} dW^{(1)}_t \\
        dy &= -by\,dt + \sigma_{2} dW^{(2)}_t \end{aligned}
        d\langle W^{(1)}, W^{(2)} \rangle = \rho dt""",
        "x(0) = 1; y(0) = 2; a = 3; b = 4; σ_1 = 0.5; σ_2 = 2; ρ = 0.25",
        [-3, -8], [[0.25, 0.25], [0.25, 4]],
    ),
    "Aït-Sahalia": Pasted(
        r"dr = \left(\frac{a_0}{r} - a_1 + a_2 r - a_3 r^2\right) dt + s r^{3/2} dWt",
        "r(0) = 2; a_0 = 1; a_1 = 2; a_2 = 3; a_3 = 4; s = 0.5", [-11.5], [[2]], "ito",
    ),
}  # fmt: skip

BIOLOGY = {
    "logistic": Pasted(
        "dx = rx(1 - x/K) dt + σx dw",
        "x(0) = 2; r = 3; K = 8; σ = 0.5", [4.5], [[1]], "ito",
    ),
    "Gompertz": Pasted(
        r"dN_t = r N_t \ln\left(\frac{K}{N_t}\right) dt + \sigma N_t \circ dW_t",
        "N(0) = 2; r = 3; K = 8; σ = 0.5", [6 * log(4)], [[1]], "stratonovich",
    ),
    "predator and prey": Pasted(
        r"""\begin{cases} dx = (\alpha x - \beta x y) dt + \sigma_1 x dW_t^1 \\
        dy = (\delta x y - \gamma y) dt + \sigma_2 y dW_t^2 \end{cases}""",
        "x(0) = 2; y(0) = 3; α = 1; β = 2; δ = 3; γ = 4; σ_1 = 0.5; σ_2 = 1",
        [-10, 6], [[1, 0], [0, 9]], "ito",
    ),
    "SIS": Pasted(
        "dI = I(βN - μ - γ - βI) dt + σI(N - I) dB",
        "I(0) = 2; β = 0.5; N = 10; μ = 1; γ = 2; σ = 0.25", [2], [[16]], "ito",
    ),
    "SIR": Pasted(
        "dS = -βSI dt - σSI dB\ndI = (βSI - γI) dt + σSI dB",
        "S(0) = 3; I(0) = 2; β = 0.5; γ = 2; σ = 0.5", [-3, -1], [[9, -9], [-9, 9]], "ito",
    ),
    "toggle switch": Pasted(
        "hill(u, n) = 1/(1 + u^n)\nu' = a hill(v, 2) - u + s xi_1\nv' = a hill(u, 3) - v + s xi_2",
        "u(0) = 1; v(0) = 2; a = 10; s = 0.5", [1, 3], [[0.25, 0], [0, 0.25]],
    ),
    "Wright–Fisher": Pasted(
        r"dp = s\,p(1-p)\,dt + \sqrt{\frac{p(1-p)}{2N}}\,dW",
        "p(0) = 0.2; s = 0.5; N = 4", [0.08], [[0.02]], "ito",
    ),
    "gene expression": Pasted(
        r"\frac{dm}{dt} = k - \gamma m + \sqrt{k}\,\eta_1(t) - \sqrt{\gamma m}\,\eta_2(t)" "\nItô",
        "m(0) = 3; k = 4; γ = 2", [-2], [[10]], "ito",
    ),
    "Michaelis–Menten": Pasted(
        r"dC = -\frac{V_{\max} C}{K_m + C} dt + \sigma dW",
        "C(0) = 2; V_max = 6; K_m = 1; σ = 0.5", [-4], [[0.25]],
    ),
}  # fmt: skip

PHYSICS = {
    "Langevin": Pasted(
        "m dv/dt = -γ v + sqrt(2 γ k_B T) η(t)",
        "v(0) = 3; m = 2; γ = 4; k_B = 1; T = 0.5", [-6], [[1]],
    ),
    "oscillator": Pasted(
        "m x'' + c x' + k x = s ξ(t)",
        "x(0) = 1; x'(0) = 2; m = 2; c = 3; k = 4; s = 1", [2, -5], [[0, 0], [0, 0.25]],
    ),
    "Duffing": Pasted(
        r"\ddot x + \delta \dot x + \alpha x + \beta x^3 = \gamma \cos(\omega t) + \sigma \xi(t)",
        "x(0) = 2; x'(0) = 1; δ = 0.5; α = -1; β = 1; γ = 3; ω = 2; σ = 0.5",
        [1, 3 * cos(1) - 6.5], [[0, 0], [0, 0.25]],
    ),
    "Kramers": Pasted(
        "dx = -V'(x) dt + sqrt(2D) dW\nV(y) = y^4/4 - y^2/2",
        "x(0) = 2; D = 0.3", [-6], [[0.6]],
    ),
    "washboard": Pasted(
        r"\gamma \dot{x} = -U'(x) + F + \sqrt{2 \gamma T} \xi(t), \quad U(x) = -\cos x",
        "x(0) = 1; γ = 2; F = 3; T = 0.5", [(3 - sin(1)) / 2], [[0.5]],
    ),
    "pendulum": Pasted(
        r"\frac{d^2\theta}{dt^2} + b\frac{d\theta}{dt} + \frac{g}{L}\sin\theta = \sigma\eta",
        "θ(0) = 1; θ'(0) = 2; b = 0.5; g = 10; L = 2; σ = 3",
        [2, -1 - 5 * sin(1)], [[0, 0], [0, 9]],
    ),
    "Van der Pol": Pasted(
        "ẍ − μ(1 − x²)ẋ + x = εξ",
        "x(0) = 2; ẋ(0) = 1; μ = 3; ε = 0.5", [1, -11], [[0, 0], [0, 0.25]],
    ),
    "RC circuit": Pasted(
        "C dV = -(V/R) dt + sqrt(2 k T/R) dW",
        "V(0) = 6; C = 2; R = 3; k = 1; T = 6", [-1], [[1]],
    ),
    "Kubo": Pasted(
        r"dq = p\,dt + a p \circ dW, \qquad dp = -q\,dt - a q \circ dW",
        "q(0) = 1; p(0) = 2; a = 0.5", [2, -1], [[1, -0.5], [-0.5, 0.25]], "stratonovich",
    ),
    "active particle": Pasted(
        r"""\begin{align} \dot x &= v \cos\varphi + \sqrt{2D_T}\,\xi_x \\
        \dot\varphi &= \sqrt{2 D_R}\,\xi_\varphi \end{align}""",
        "x(0) = 0; φ(0) = 1; v = 3; D_T = 0.5; D_R = 2", [3 * cos(1), 0], [[1, 0], [0, 4]],
    ),
    "laser": Pasted(
        "İ = (a − b I) I + I ξ(t)\nStratonovich",
        "I(0) = 2; a = 3; b = 1", [2], [[4]], "stratonovich",
    ),
}  # fmt: skip

NEUROSCIENCE = {
    "leaky integrator": Pasted(
        "tau dv/dt = -(v - v_rest) + R I + sigma sqrt(tau) xi",
        "v(0) = -60; tau = 4; v_rest = -70; R = 2; I = 3; sigma = 1", [-1], [[0.25]],
    ),
    "as a simulator takes it": Pasted(
        "dv/dt = -v/tau + sigma*sqrt(2/tau)*xi",
        "v(0) = 3; tau = 2; sigma = 0.5", [-1.5], [[0.25]],
    ),
    "FitzHugh–Nagumo": Pasted(
        r"""\begin{align} \varepsilon \dot v &= v - \frac{v^3}{3} - w \\
        \dot w &= v + a + D\xi(t) \end{align}""",
        "v(0) = 3; w(0) = 1; ε = 0.5; a = 1; D = 0.1", [-14, 4], [[0, 0], [0, 0.01]],
    ),
    "drift and diffusion": Pasted(
        "dx = A dt + c dW", "x(0) = 0; A = 0.3; c = 2", [0.3], [[4]]
    ),
    "Wilson–Cowan": Pasted(
        "S(u) = 1/(1 + e^{-u})\nτ E' = -E + S(a E - b I) + σ ξ_E\nτ I' = -I + S(c E) + σ ξ_I",
        "E(0) = 1; I(0) = 2; τ = 2; a = 4; b = 2; c = 1; σ = 1",
        [-0.25, (1 / (1 + exp(-1)) - 2) / 2], [[0.25, 0], [0, 0.25]],
    ),
    "Morris–Lecar": Pasted(
        r"""C\,dV = \left[I - g_L (V - V_L) - g_{Ca} m_\infty(V) (V - V_{Ca})\right] dt + \sigma dW
        m_\infty(V) = \tfrac12 \left(1 + \tanh\frac{V - V_1}{V_2}\right)""",
        "V(0) = 3; C = 2; I = 5; g_L = 1; V_L = 1; g_Ca = 2; V_Ca = 4; V_1 = 1; V_2 = 2; σ = 1",
        [(4 + tanh(1)) / 2], [[0.25]],
    ),
    "theta neuron": Pasted(
        r"d\vartheta = [1 - \cos\vartheta + (1 + \cos\vartheta) I] dt"
        r" + \sigma (1 + \cos\vartheta) \circ dW_t",
        "θ(0) = 1; I = 2; σ = 1", [3 + cos(1)], [[(1 + cos(1)) ** 2]], "stratonovich",
    ),
}  # fmt: skip

CLIMATE = {
    "Hasselmann": Pasted(
        r"C \frac{\mathrm{d}T}{\mathrm{d}t} = -\lambda T + F + \sigma \eta(t)",
        "T(0) = 2; C = 4; λ = 1.5; F = 1; σ = 2", [-0.5], [[0.25]],
    ),
    "energy balance": Pasted(
        "C dT = (Q(1 - α) - A - BT) dt + σ dW",
        "T(0) = 10; C = 2; Q = 340; α = 0.3; A = 200; B = 2; σ = 1", [9], [[0.25]],
    ),
    "stochastic resonance": Pasted(
        r"dx = [x - x^3 + A \cos(2\pi t/P)]\,dt + \epsilon^{1/2} dW",
        "x(0) = 2; A = 3; P = 4; ε = 0.09", [-6 + 3 * cos(pi / 4)], [[0.09]],
    ),
    "Stommel": Pasted(
        r"dy = \left(p - y\left[1 + \mu^2 (1 - y)^2\right]\right) dt + \sigma\,dW",
        "y(0) = 3; p = 1; μ = 0.5; σ = 0.2", [-5], [[0.04]],
    ),
    "recharge oscillator": Pasted(
        "dT/dt = R T + γ h + σ (1 + B T) ξ_T\ndh/dt = -r h - α T + σ ξ_h\nIto",
        "T(0) = 2; h(0) = 1; R = 0.5; γ = 3; σ = 0.5; B = 1; r = 2; α = 1",
        [4, -4], [[2.25, 0], [0, 0.25]], "ito",
    ),
    "Lorenz": Pasted(
        "dx = σ(y − x) dt\ndy = (rx − y − xz) dt\ndz = (xy − bz) dt + 3·10^-1 dW",
        "x(0) = 1; y(0) = 2; z(0) = 3; σ = 10; r = 28; b = 2",
        [10, 23, -4], [[0, 0, 0], [0, 0, 0], [0, 0, 0.09]],
    ),
}  # fmt: skip

GENERATIVE = {
    "variance preserving": Pasted(
        r"\mathrm{d}x = -\frac{1}{2}\beta(t) x\,\mathrm{d}t + \sqrt{\beta(t)}\,\mathrm{d}w"
        "\nbeta(t) = b_0 + t (b_1 - b_0)",
        "x(0) = 2; b_0 = 1; b_1 = 5", [-3], [[3]],
    ),
    "variance exploding": Pasted(
        "dx = sqrt(2 s(t) s'(t)) dw\ns(t) = 4^t", "x(0) = 0", [0], [[8 * log(4)]]
    ),
    "sub-VP": Pasted(
        r"dx = -\tfrac{1}{2} b x dt + \sqrt{b \times (1 - e^{-2 b t})} dw",
        "x(0) = 3; b = 2", [-3], [[2 * (1 - exp(-2))]],
    ),
    "score of a Gaussian": Pasted(
        r"dX_t = L'(X_t) dt + \sqrt{2} dB_t, \quad L(x) = -\frac{(x - m)^2}{2 s^2}",
        "X(0) = 3; m = 1; s = 2", [-0.5], [[2]],
    ),
    "critical damping": Pasted(
        r"""\begin{gather} dx_t = M^{-1} v_t \beta dt \\
        dv_t = -x_t \beta dt - \Gamma M^{-1} v_t \beta dt + \sqrt{2 \Gamma \beta} dw_t
        \end{gather}""",
        "x(0) = 1; v(0) = 2; M = 0.25; β = 4; Γ = 1", [32, -36], [[0, 0], [0, 8]],
    ),
    "bridge": Pasted(
        r"dX_t = \frac{b - X_t}{T - t} dt + \sigma \cdot dZ_t, \quad t \in [0, 1]",
        "X(0) = 1; b = 4; T = 2; σ = 2", [2], [[4]],
    ),
}  # fmt: skip

MODELS = FINANCE | BIOLOGY | PHYSICS | NEUROSCIENCE | CLIMATE | GENERATIVE
